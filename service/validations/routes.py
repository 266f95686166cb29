from curelib.result.validation import ValidationDocument
from service.validations import operations
from service.web.routing import Routes

VALIDATION = "/validations/<validation_id>"

routes = Routes("validations")
routes.add(
    "POST /fits/<fit_id>/results/<version>/validations", operations.submit_validation, status=202
)
routes.add("GET /fits/<fit_id>/validations", operations.list_validations)
routes.add(f"GET {VALIDATION}", operations.get_validation, schema=ValidationDocument)
routes.add(
    f"GET {VALIDATION}/report",
    operations.get_validation_report,
    formats=("html", "docx", "xlsx", "pdf"),
)
routes.add(
    f"GET {VALIDATION}/figures/<name>",
    operations.get_validation_figure,
    formats=("svg", "png", "pdf"),
)
