from curelib.predict import Prediction
from service.results import downloads, operations
from service.results.schemas import ServedResult
from service.web.routing import Routes

RESULT = "/fits/<fit_id>/results/<version>"
SHEETS = ("csv", "xlsx")

routes = Routes("results")
routes.add("GET /fits/<fit_id>/results", operations.list_results)
routes.add(f"GET {RESULT}", operations.get_result, schema=ServedResult)
routes.add(f"POST {RESULT}/predictions", operations.make_prediction, schema=Prediction)
routes.add(f"POST {RESULT}/wald", operations.wald_test)
routes.add(f"POST {RESULT}/difference", operations.get_difference)
routes.add(f"POST {RESULT}/reproduce", operations.reproduce, status=202)
routes.add(f"POST {RESULT}/release", operations.release_result)
routes.add("POST /studies/<study_id>/comparisons", operations.compare_fits)

routes.add(f"GET {RESULT}/report", downloads.get_report, formats=("html", "docx", "xlsx", "pdf"))
routes.add(f"GET {RESULT}/figures", downloads.list_figures)
routes.add(f"GET {RESULT}/figures/<name>", downloads.get_figure, formats=("svg", "png", "pdf"))
routes.add(
    f"POST {RESULT}/predictions/file", downloads.get_prediction_file, formats=(*SHEETS, "docx")
)
routes.add(f"GET {RESULT}/coefficients", downloads.get_coefficients, formats=SHEETS)
routes.add(f"GET {RESULT}/tables/<name>", downloads.get_table, formats=SHEETS)
routes.add(f"GET {RESULT}/subjects", downloads.get_subjects, formats=SHEETS)
routes.add(f"GET {RESULT}/extended-long", downloads.get_extended_long, formats=SHEETS)
routes.add(f"GET {RESULT}/bundle", downloads.get_bundle, formats=("zip",))
