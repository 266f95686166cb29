from service.accounts import operations
from service.web.routing import Routes

routes = Routes("accounts")
routes.add("GET /me", operations.get_me)
routes.add("GET /tokens", operations.list_tokens)
routes.add("POST /tokens", operations.issue_token, status=201)
routes.add("POST /tokens/<token_id>/revoke", operations.revoke_token)
routes.add("GET /users", operations.list_users)
routes.add("POST /users", operations.add_user, status=201)
routes.add("POST /users/<user>/disable", operations.disable_user)
routes.add("POST /users/<user>/enable", operations.enable_user)
routes.add("GET /users/<user>/tokens", operations.list_user_tokens)
routes.add("POST /users/<user>/tokens", operations.issue_user_token, status=201)
