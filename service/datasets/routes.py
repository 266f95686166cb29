from service.datasets import erasure, operations
from service.web.routing import Routes

routes = Routes("datasets")
routes.add("GET /studies/<study_id>/datasets", operations.list_datasets)
routes.add("POST /studies/<study_id>/datasets", operations.upload_dataset, status=201)
routes.add("GET /datasets/<dataset_id>", operations.get_dataset)
routes.add("GET /datasets/<dataset_id>/profile", operations.get_profile)
routes.add("GET /datasets/<dataset_id>/file", operations.get_file, formats=("bytes",))
routes.add("GET /datasets/<dataset_id>/draft", operations.draft_model)
routes.add("POST /datasets/<dataset_id>/erase", erasure.erase_dataset)
routes.add("POST /studies/<study_id>/checks", operations.check_data)
