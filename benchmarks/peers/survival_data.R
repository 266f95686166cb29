# Saves each data frame of the packages survival and KMsurv in the folder given, as .rds.
# Prints, for those that hold right-censored times, the events that their help pages document: the
# time column and the number of events of each endpoint, with the main endpoint first.
folder <- commandArgs(TRUE)[1]
ends <- function(...) { each <- list(...); Map(list, time = names(each), events = lapply(each, sum)) }

documented <- list(
  survival = alist(
    aml = ends(time = status), bladder = ends(stop = event[enum == 1]),
    bladder1 = ends(stop = status == 1 & enum == 1, stop = status == 2 & enum == 1,
                    stop = status == 3 & enum == 1),
    bladder2 = ends(stop = event[enum == 1]), cancer = ends(time = status == 2),
    capacitor = ends(time = status), cgd = ends(tstop = status[enum == 1]),
    cgd0 = ends(etime1 = !is.na(etime1)),
    colon = ends(time = status[etype == 2], time = status[etype == 1]),
    diabetic = ends(time = status), flchain = ends(futime = death), gbsg = ends(rfstime = status),
    genfan = ends(hours = status), heart = ends(stop = event), ifluid = ends(time = time > 0),
    imotor = ends(time = status), jasa = ends(futime = fustat, wait.time = transplant),
    jasa1 = ends(stop = event), kidney = ends(time = status), leukemia = ends(time = status),
    lung = ends(time = status == 2), mgus = ends(futime = death, pctime = !is.na(pctime)),
    mgus1 = ends(stop = event == "death", stop = event == "pcm"),
    mgus2 = ends(futime = death, ptime = pstat),
    myeloid = ends(futime = death, txtime = !is.na(txtime), crtime = !is.na(crtime),
                   rltime = !is.na(rltime)),
    myeloma = ends(futime = death), nafld1 = ends(futime = status), nwtco = ends(edrel = rel),
    ovarian = ends(futime = fustat), pbc = ends(time = status == 2, time = status == 1),
    pbcseq = ends(futime = status == 2 & day == 0, futime = status == 1 & day == 0),
    rats = ends(time = status), rats2 = ends(time2 = status), retinopathy = ends(futime = status),
    rhDNase = ends(ivstart = !is.na(ivstart)), rotterdam = ends(dtime = death, rtime = recur),
    stanford2 = ends(time = status),
    transplant = ends(futime = event == "death", futime = event == "ltx",
                      futime = event == "withdraw"),
    udca = do.call(ends, as.data.frame(!is.na(data[8:15]))),
    udca1 = ends(futime = status),
    udca2 = do.call(ends, setNames(split(status, endpoint), rep("futime", 8))),
    valveSeat = ends(time = status[!duplicated(id)]), veteran = ends(time = status)
  ),
  KMsurv = alist(
    alloauto = ends(time = delta), allograft = ends(time = rejection), azt = ends(age = death),
    baboon = ends(time = observed), bfeed = ends(duration = delta),
    bmt = ends(t1 = d1, t2 = d2, t2 = d3, ta = da, tc = dc, tp = dp), bnct = ends(time = death),
    btrial = ends(time = death), burn = ends(T3 = D3, T1 = D1, T2 = D2),
    channing = ends(age = death), drug6mp = ends(t2 = relapse), drughiv = ends(time = delta),
    hodg = ends(time = delta), kidney = ends(time = delta),
    kidrecurr = ends(time1 = infect1, time2 = infect2), kidtran = ends(time = delta),
    larynx = ends(time = delta), lung = ends(time = death, time2 = death2),
    pneumon = ends(agepn = hospital), psych = ends(time = death), rats = ends(time = tumor),
    std = ends(time = rinfct), tongue = ends(time = delta), twins = ends(age = death)
  )
)

found <- list()
for (package in names(documented)) {
  for (item in data(package = package)$results[, "Item"]) {
    name <- sub(" .*", "", item)
    loaded <- new.env()
    data(list = sub(".*\\((.*)\\)", "\\1", item), package = package, envir = loaded)
    data <- get(name, loaded)
    if (!is.data.frame(data)) next
    key <- paste(package, name, sep = "_")
    saveRDS(data, file.path(folder, paste0(key, ".rds")))
    found[[key]] <- unname(as.list(eval(documented[[package]][[name]], data)))
  }
}
cat(jsonlite::toJSON(found, auto_unbox = TRUE))
