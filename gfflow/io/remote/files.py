"""Files behind a URL. Every name is taken literally, and every passing fault is retried.

fsspec reads `[ ] * ?` as a glob in `rm`, `copy`, `mv`, `cat`, `get`, `put` and `expand_path`, and
its `exists` and `isfile` answer "no" to any error. So the rest of gfflow calls none of these, and
this module calls them only where that cannot matter.
"""

import errno
import posixpath
import re
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, TypeVar

from fsspec.core import url_to_fs

from gfflow.errors import GfflowError, InputError
from gfflow.io.remote import faults, systems
from gfflow.io.remote.faults import Refused
from gfflow.io.remote.systems import Info, info_of, is_folder, joined

T = TypeVar("T")

_ALIASES = {"s3a": "s3", "gcs": "gs", "az": "abfs", "abfss": "abfs", "ssh": "sftp"}

_public: set[str] = set()
"""The buckets that last answered a request without credentials, after refusing ours."""


def canonical(url: str) -> str:
    """One spelling for the URLs of a place."""
    protocol, _, rest = url.rpartition("::")[2].partition("://")
    return f"{_ALIASES.get(protocol, protocol)}://{posixpath.normpath(f'/{rest}').lstrip('/')}"


class Remote:
    """A file or folder behind a URL. Names are relative to it, and "" is the place itself."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.is_web = url.startswith(("http://", "https://"))
        self._shared: dict[bool, tuple[Any, str]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url,)

    def connect(self, unsigned: bool = False) -> tuple[Any, str]:
        """The fsspec file system, and the path in it."""
        if unsigned in self._shared:
            return self._shared[unsigned]
        options = {"anon": True} if unsigned else {}
        try:
            # Other processes write here too, so no listing may be remembered.
            fs, root = url_to_fs(self.url, use_listings_cache=False, **options)
        except ImportError as error:
            extra = "http" if self.is_web else "s3" if self.url.startswith("s3") else None
            remedy = f'pip install "gfflow[{extra}]"' if extra else error
            raise InputError(f"{self.url}: its file system is not installed: {remedy}") from None
        except ValueError as error:
            raise InputError(f"{self.url}: {error}.") from None
        # SFTP, SMB and FTP end a path at "?", and S3 at "?versionId=".
        path = self.url.rpartition("://")[2].partition("/")[2]
        if path.count("?") > root.count("?") or "?versionId=" in root:
            raise InputError(
                f'{self.url}: this file system ends a path at "?", so that it would name '
                "another place. Use a name without it."
            )
        if fs.async_impl:  # the others have a connection for each thread
            self._shared[unsigned] = fs, root
        return fs, root

    def _call(self, name: str, action: Callable[[Any, str], T], unsigned: bool = False) -> T:
        """`action(fs, path)`. It raises FileNotFoundError, a full disk's error, or one of ours."""
        shown = f"{self.url}/{name}" if name else self.url

        def attempt() -> T:
            fs, root = self.connect(unsigned)
            try:
                return action(fs, f"{root.rstrip('/')}/{name}" if name else root)
            except Exception as error:
                if faults.is_passing(error) and not fs.async_impl:
                    fs.clear_instance_cache()  # its connection may be broken for good
                raise

        try:
            return faults.retried(shown, attempt)
        except (GfflowError, MemoryError):
            raise
        except Exception as error:
            if faults.is_absence(error):
                raise FileNotFoundError(errno.ENOENT, faults.cause_of(error), shown) from error
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise faults.explained(shown, error) from error

    def _ask(self, name: str, action: Callable[[Any, str], T]) -> T | None:
        """A call that changes nothing; None if there is no such file.

        A public bucket may refuse credentials that are meant for another service, and needs none.
        """
        bucket, refusals = faults.host_of(self.url), {}
        is_s3 = self.url.startswith(("s3://", "s3a://"))
        for unsigned in (bucket in _public, bucket not in _public) if is_s3 else (False,):
            try:
                found = self._call(name, action, unsigned)
            except Refused as refusal:
                refusals[unsigned] = refusal
                continue
            except FileNotFoundError:
                found = None
            if unsigned and not found and bucket not in _public:
                break  # a private store may tell strangers that it has nothing
            if refusals:
                (_public.add if unsigned else _public.discard)(bucket)
            return found
        more = " It is not public either: a request without credentials found nothing."
        signed = refusals[False]
        raise Refused(f"{signed}{more * is_s3}", signed.cause) from signed.__cause__

    @property
    def can_rename(self) -> bool:
        return self._call("", lambda fs, _: systems.can_rename(fs))

    def read(
        self, name: str = "", start: int | None = None, end: int | None = None
    ) -> bytes | None:
        """A file's bytes, or None. A negative `start` counts from the end.

        A web server that knows no ranges gives the whole file.
        """

        def read(fs: Any, path: str) -> bytes:
            first = start
            if first and first < 0 and not fs.async_impl:
                first = max(fs.size(path) + first, 0)
            try:
                return bytes(fs.cat_file(path, start=first, end=end))
            except Exception as error:
                if faults.status_of(error) == 416:  # the range lies beyond the end
                    return b""
                raise

        return self._ask(name, read)

    def info(self, name: str = "") -> Info | None:
        """What fsspec knows of a file or folder, or None."""
        return self._ask(name, lambda fs, path: fs.info(path))

    def names(self, name: str = "") -> list[str]:
        """What is directly in a folder."""
        found = self._ask(name, lambda fs, path: list(systems.children(fs, path)))
        return [child for child, _ in found or ()]

    def files(self) -> dict[str, Info]:
        """Every file below the folder. A link counts as a file, and is not followed."""

        def files(fs: Any, path: str) -> dict[str, Info]:
            if systems.has_folders(fs):
                return {name: info for name, info in systems.walk(fs, path) if not is_folder(info)}
            # Where there is no such folder, `find` gives the object of its name.
            prefix, found = f"{path.rstrip('/')}/", fs.find(path, detail=True).items()
            return {key[len(prefix) :]: info for key, info in found if key.startswith(prefix)}

        return self._ask("", files) or {}

    def write(self, name: str, content: bytes) -> None:
        """Write a file that others see whole or not at all, where the store allows that."""

        def write(fs: Any, path: str) -> None:
            systems.make_parent(fs, path)
            if not systems.can_rename(fs):
                fs.pipe_file(path, content)
                return
            draft = f"{posixpath.dirname(path)}/.{uuid.uuid4().hex}.part"
            try:
                fs.pipe_file(draft, content)
                systems.replace_file(fs, draft, path)
            except BaseException:
                with suppress(Exception):
                    fs.rm_file(draft)
                raise

        self._call(name, write)

    @contextmanager
    def writing(self, part_bytes: int) -> Iterator[BinaryIO]:
        """The file, open for writing. The caller retries, since only it can write all again."""
        fs, path = self.connect()
        systems.make_parent(fs, path)
        with fs.open(path, "wb", block_size=part_bytes) as file:
            yield file

    def upload(self, local: str, part_bytes: int) -> None:
        def upload(fs: Any, path: str) -> None:
            with open(local, "rb") as file, self.writing(part_bytes) as target:
                shutil.copyfileobj(file, target, 2**20)

        self._call("", upload)

    def looking_at(self, look: Callable[[BinaryIO], T]) -> T:
        """What `look` makes of the file, open for reading."""

        def opened(fs: Any, path: str) -> T:
            with fs.open(path, "rb") as file:
                return look(file)

        return self._call("", opened)

    def version(self) -> Any:
        """What changes when the file is written."""
        return self._call("", lambda fs, path: fs.ukey(path))

    def download(self, local: str) -> None:
        self._call("", lambda fs, path: fs.get_file(path, local))

    def rename(self, target: "Remote") -> None:
        """Move the file or folder, on a store that `can_rename`, to where nothing is."""

        def rename(fs: Any, path: str) -> None:
            new = target.connect()[1]
            if info_of(fs, path) or not info_of(fs, new):  # else only the answer was lost
                fs.mv(path, new)

        self._call("", rename)

    def copy_files(self, names: Sequence[str], target: "Remote") -> None:
        """Have the server copy files to the same names below `target`."""

        def copy(fs: Any, path: str) -> None:
            for name in names:
                systems.make_parent(fs, joined(target.connect()[1], name))
            pairs = [(joined(path, n), joined(target.connect()[1], n)) for n in names]
            systems.for_each(fs, lambda pair: fs.cp_file(*pair), pairs)

        self._call("", copy)

    def remove_files(self, names: Sequence[str]) -> None:
        """Delete files, and no folder. Those that are not there are passed over."""

        def remove(fs: Any, path: str) -> None:
            def remove_one(name: str) -> None:
                with systems.if_there():
                    fs.rm_file(joined(path, name))

            left = names
            plain = [p for name in names if not re.search(r"[*?[]|/$", p := joined(path, name))]
            if len(plain) > systems.AT_ONCE and "s3" in systems.protocols(fs):
                fs.rm(plain)  # a thousand in one request, but it does not say which it could not
                there = fs.find(path)
                left = sorted({*names} & {key[len(path) + 1 :] for key in there})
            systems.for_each(fs, remove_one, left)

        self._call("", remove)

    def remove(self) -> None:
        """Delete the folder and all in it, or else the file of its name."""

        def remove_tree(fs: Any, path: str) -> None:
            if (top := info_of(fs, path)) is None:
                return
            below = list(systems.walk(fs, path)) if is_folder(top) else []
            for name, info in [*reversed(below), ("", top)]:
                with systems.if_there():
                    (fs.rmdir if is_folder(info) else fs.rm_file)(joined(path, name))

        if self._call("", lambda fs, _: systems.has_folders(fs)):
            self._call("", remove_tree)
        elif not (names := list(self.files())):
            self.remove_files([""])
        else:
            self.remove_files([name for name in names if name])
            if "" in names:  # the empty object with which some programs mark a folder
                self._call("", lambda fs, path: fs.rm_file(f"{path}/"))
