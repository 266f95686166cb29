from service.audit import operations
from service.web.routing import Routes

routes = Routes("audit")
routes.add("GET /studies/<study_id>/audit", operations.list_study_entries)
routes.add("GET /audit", operations.list_entries)
routes.add("GET /audit/head", operations.get_head)
routes.add("GET /audit/verify", operations.verify)
