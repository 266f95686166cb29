from service.fits import operations
from service.web.routing import Routes

routes = Routes("fits")
routes.add("GET /studies/<study_id>/fits", operations.list_fits)
routes.add("POST /studies/<study_id>/fits", operations.submit_fit, status=202)
routes.add("GET /fits/<fit_id>", operations.get_fit)
routes.add("POST /fits/<fit_id>/cancel", operations.cancel_fit)
routes.add("POST /fits/<fit_id>/bootstrap", operations.submit_bootstrap, status=202)
