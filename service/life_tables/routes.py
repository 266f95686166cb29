from service.life_tables import operations
from service.web.routing import Routes

routes = Routes("life_tables")
routes.add("GET /studies/<study_id>/life-tables", operations.list_life_tables)
routes.add("POST /studies/<study_id>/life-tables", operations.upload_life_table, status=201)
routes.add("GET /life-tables/<life_table_id>", operations.get_life_table)
routes.add(
    "GET /life-tables/<life_table_id>/file", operations.get_life_table_file, formats=("bytes",)
)
