from service.studies import operations
from service.web.routing import Routes

routes = Routes("studies")
routes.add("GET /studies", operations.list_studies)
routes.add("POST /studies", operations.create_study, status=201)
routes.add("GET /studies/<study_id>", operations.get_study)
routes.add("POST /studies/<study_id>/archive", operations.archive_study)
routes.add("POST /studies/<study_id>/unarchive", operations.unarchive_study)
routes.add("PUT /studies/<study_id>/disclosure", operations.set_disclosure_rule)
routes.add("GET /studies/<study_id>/members", operations.list_members)
routes.add("PUT /studies/<study_id>/members/<user>", operations.set_member)
routes.add("DELETE /studies/<study_id>/members/<user>", operations.remove_member, status=204)
