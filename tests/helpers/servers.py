"""Stand-ins for remote stores: a web server on loopback, and a file system with real folders."""

import functools
import http.server
import io
import os
import threading
from contextlib import contextmanager

import fsspec
from fsspec.implementations.local import LocalFileSystem


class _Handler(http.server.SimpleHTTPRequestHandler):
    """Like Python's own server, it ignores ranges."""

    def log_message(self, *arguments):
        pass

    def list_directory(self, path):
        return super().list_directory(path) if self.server.lists else self.answer(404)

    def answer(self, status):
        code = {403: "AccessDenied", 404: "NoSuchKey"}.get(status, "Busy")
        body = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        return io.BytesIO(body)

    def send_head(self):
        self.server.requests.append(self.path)
        status = self.server.fault(self)
        if status == "drop":
            self.close_connection = True
            return None
        if not status and not os.path.exists(self.translate_path(self.path)):
            status = self.server.missing
        return self.answer(status) if status else super().send_head()


class _Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64


@contextmanager
def web_server(folder):
    """Serves `folder` at `.url`. `.fault(request)` may give a status, or "drop"."""
    handler = functools.partial(_Handler, directory=folder)
    with _Server(("127.0.0.1", 0), handler) as server:
        server.lists, server.missing, server.requests = False, 404, []
        server.fault, server.url = lambda request: None, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


class Folders(LocalFileSystem):
    """As SFTP: it makes no folder unasked, and cannot copy. `fault(path)` may raise."""

    protocol = "folders"
    fault = staticmethod(lambda path: None)

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(str(path).removeprefix("folders://"))

    def _open(self, path, *arguments, **options):
        self.fault(path)
        return super()._open(path, *arguments, **options)

    def mv(self, path1, path2, **options):
        self.fault(path2)
        os.rename(path1, path2)

    def cp_file(self, path1, path2, **options):
        raise NotImplementedError


fsspec.register_implementation("folders", Folders, clobber=True)
