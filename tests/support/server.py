"""A client for a server that the test itself has started on loopback."""

import html
import http.client
import re
import time
from dataclasses import dataclass
from urllib.parse import urlencode


@dataclass
class Answer:
    code: int
    headers: dict
    body: str

    @property
    def text(self):
        """What a reader sees."""
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", self.body)).split())


class Client:
    def __init__(self, server, token):
        self.port = server.port
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}

    def send(self, method, path, body=None, **headers):
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=300)
        try:
            connection.request(method, path, body, self.headers | named)
            response = connection.getresponse()
            return Answer(response.status, dict(response.headers), response.read().decode())
        finally:
            connection.close()

    def get(self, path, **headers):
        return self.send("GET", path, **headers)

    def post(self, path, form=None, **headers):
        kind = "application/x-www-form-urlencoded"
        body = urlencode(form or {}, doseq=True)
        return self.send("POST", path, body, Content_Type=kind, **headers)

    def page(self, path):
        answer = self.get(path)
        assert answer.code == 200, answer.body
        return answer

    def press(self, path, form=None):
        """Send a form, and return the page that it leads to."""
        answer = self.post(path, form)
        assert answer.code == 303, answer.body
        return self.page(answer.headers["Location"])


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.05)
