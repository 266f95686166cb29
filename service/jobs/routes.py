from service.jobs import operations
from service.web.routing import Routes

routes = Routes("jobs")
routes.add("GET /fits/<fit_id>/jobs", operations.list_jobs)
routes.add("GET /jobs/<job_id>", operations.get_job)
routes.add("POST /jobs/<job_id>/cancel", operations.cancel_job)
