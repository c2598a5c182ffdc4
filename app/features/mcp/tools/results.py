"""Turns the API's answer into a tool's result, which is never larger than a stated bound."""

import json
from base64 import b64encode
from http import HTTPStatus

from flask import Response
from pydantic import BaseModel

from app.features.mcp.tools.catalogue import Tool
from app.web.api import problems
from app.web.api.openapi import Json

MAX_JSON_BYTES = 200_000
MAX_FILE_BYTES = 1_000_000
PICTURES = ("image/gif", "image/jpeg", "image/png", "image/webp")  # those that models can look at
PROBLEM_KEY = "problem"  # in an error's `_meta`, for a program: the API's own document

# The API's words say what is wrong. These add what an assistant can do about it.
ADVICE = {
    403: "Trying again will not help. Tell the user, who can ask an owner of the organization.",
    404: "Take ids from a list or from a search.",
    422: "Correct these arguments, and call again.",
}


def from_response(tool: Tool, response: Response) -> Json:
    if response.status_code >= 300:
        return _from_problem(problem_in(response))
    if response.status_code == HTTPStatus.NO_CONTENT:
        return {"content": [_text("Done.")]}
    is_json = issubclass(tool.operation.returns, BaseModel)
    most = MAX_JSON_BYTES if is_json else MAX_FILE_BYTES
    data = _read_up_to(response, most)
    if data is None:
        return error(f"The answer is larger than {most // 1000} KB. {_advice_if_large(tool)}")
    if not is_json:
        return {"content": [_file(tool, data, response.mimetype or "application/octet-stream")]}
    result: Json = {"content": [_text(data.decode())]}
    if "outputSchema" in tool.described:
        result["structuredContent"] = json.loads(data)
    return result


def error(text: str) -> Json:
    return {"content": [_text(text)], "isError": True}


def problem_in(response: Response) -> Json:
    """Return the API's problem document. A view of the owner's may have answered without one."""
    if response.mimetype == problems.MIMETYPE:
        problem: Json = response.get_json()
        return problem
    return {"status": response.status_code, "detail": f"It answered {response.status}."}


def _from_problem(problem: Json) -> Json:
    faults = [f"{each['field']}: {each['detail']}" for each in problem.get("errors", [])]
    lines = [*(faults or [problem["detail"]]), ADVICE.get(problem["status"], "")]
    return error("\n".join(lines).strip()) | {"_meta": {PROBLEM_KEY: problem}}


def _read_up_to(response: Response, most: int) -> bytes | None:
    data = bytearray()
    for piece in response.iter_encoded():
        data += piece
        if len(data) > most:
            return None
    return bytes(data)


def _advice_if_large(tool: Tool) -> str:
    if not tool.is_read_only:
        return "The change itself has been made, so do not repeat it."
    if "limit" in tool.arguments:
        return "Ask for fewer rows with limit, and go on with cursor."
    return "The user can open it in the app."


def _text(text: str) -> Json:
    return {"type": "text", "text": text}


def _file(tool: Tool, data: bytes, mimetype: str) -> Json:
    encoded = b64encode(data).decode()
    if mimetype in PICTURES:
        return {"type": "image", "data": encoded, "mimeType": mimetype}
    resource = {"uri": f"tool:{tool.name}", "mimeType": mimetype, "blob": encoded}
    return {"type": "resource", "resource": resource}
