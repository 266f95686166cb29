"""The OpenAPI document, and a /docs page that loads nothing from another host."""

from importlib.resources import files
from typing import Any

from apiflask import APIFlask
from flask import Blueprint

from service.web.problems import MEDIA_TYPE, ProblemDetails

# Swagger UI starts from an inline script. The page shows no user's text.
DOCS_POLICY = "default-src 'self' 'unsafe-inline' data: blob:; frame-ancestors 'none'"
_ASSETS = "/docs/assets"
_SCHEMAS = "#/components/schemas/"


def configure_openapi(app: APIFlask) -> None:
    swagger_ui = str(files("flask_swagger_ui") / "dist")
    app.register_blueprint(
        Blueprint("docs", __name__, static_folder=swagger_ui, static_url_path=_ASSETS)
    )
    app.config.update(
        DESCRIPTION="Multistate cure models for cancer and transplant registries.",
        SECURITY_SCHEMES={"token": {"type": "http", "scheme": "bearer"}},
        AUTO_SERVERS=False,
        AUTO_404_RESPONSE=False,
        AUTO_AUTH_ERROR_RESPONSE=False,
        AUTO_VALIDATION_ERROR_RESPONSE=False,
        DOCS_FAVICON=f"{_ASSETS}/favicon-32x32.png",
        SWAGGER_UI_CSS=f"{_ASSETS}/swagger-ui.css",
        SWAGGER_UI_BUNDLE_JS=f"{_ASSETS}/swagger-ui-bundle.js",
        SWAGGER_UI_STANDALONE_PRESET_JS=f"{_ASSETS}/swagger-ui-standalone-preset.js",
        SWAGGER_UI_CONFIG={"validatorUrl": None, "defaultModelsExpandDepth": -1},
    )
    app.spec_processor(_add_errors)


def _add_errors(spec: Any) -> Any:
    schema = ProblemDetails.model_json_schema(ref_template=_SCHEMAS + "{model}")
    spec["components"]["schemas"] |= {**schema.pop("$defs"), "ProblemDetails": schema}
    error = {
        "description": "An error.",
        "content": {MEDIA_TYPE: {"schema": {"$ref": f"{_SCHEMAS}ProblemDetails"}}},
    }
    for path in spec["paths"].values():
        for operation in path.values():
            operation["responses"] |= {"4XX": error, "503": error}
    return spec
