from service.models import operations
from service.web.routing import Routes

routes = Routes("models")
routes.add("GET /studies/<study_id>/models", operations.list_models)
routes.add("POST /studies/<study_id>/models", operations.add_model, status=201)
routes.add("GET /models/<model_id>", operations.get_model)
