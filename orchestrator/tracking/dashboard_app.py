"""The app that `ecgswarm ui` has MLflow serve: MLflow's own, with more room for the table of trials."""

from pathlib import Path
from typing import Any

# On a browser's first visit to a local server, MLflow opens its assistant over a third of the table.
# The script marks that as done. The style leaves room for more digits in the settings' columns,
# with smaller type in those that are forty-odd pixels wide.
_ADDITIONS = """
<script>localStorage.setItem("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", "true")</script>
<style>
.ag-cell[col-id^="params."], .ag-header-cell[col-id^="params."] [role=columnheader] > div {
  padding-left: 4px !important;
  padding-right: 0 !important;
}
[col-id^="params."][style*="width: 4"], [col-id^="params."][style*="width: 4"] * {
  font-size: 10px !important;
  letter-spacing: -0.4px;
}
</style>
"""


def create_app() -> Any:
    from flask import Response, request
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    @pages.before_request
    def serve_first_page() -> Response | None:
        if request.path != "/":
            return None
        page = Path(pages.static_folder, "index.html").read_text()
        return Response(page.replace("<head>", f"<head>{_ADDITIONS}", 1))

    return app
