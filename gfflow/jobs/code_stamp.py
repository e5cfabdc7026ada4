"""The code behind a batch's outputs, for their receipts."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from gfflow.core.digest import digest
from gfflow.graph.flat import FlatGraph
from gfflow.node.hashing.code_hash import Hasher
from gfflow.plan.lowering.code_keys import NOT_CACHED, paths_of


@dataclass(frozen=True)
class CodeStamp:
    """Standard ops count by their versions alone, so that a batch goes on after an upgrade."""

    code: str
    versions: str
    reasons: tuple[str, ...]
    """Why an edit may go unnoticed."""

    @classmethod
    def of(cls, graph: FlatGraph) -> "CodeStamp":
        hasher, found, reasons = Hasher(names_standard=True), [], list[str]()
        for node in (graph.nodes[name] for name in sorted(graph.nodes)):
            op, paths = node.op, None
            with suppress(TypeError):  # its rule needs the image
                paths = None if op.rules.depends_on is None else paths_of(op, node.params)
            found.append(hasher.dependencies(op, node.params, paths))
            reasons += found[-1].reasons
            for each in hasher.walk(op).found.ops:
                if not each.rules.cache:
                    reasons.append(f"{each.name} {NOT_CACHED}")
                elif each.rules.depends_on is not None and (each is not op or paths is None):
                    reasons.append(f"only a run can tell the files of {each.name}")
        versions = sorted({each.versions for each in found})
        return cls(digest([each.code for each in found]), digest(versions), tuple(reasons))

    def entries(self, reasons: list[str]) -> dict[str, Any]:
        """For the receipt of a run that has found these `reasons`."""
        return {"code_hash": self.code, "versions": self.versions, "not_cached": reasons}

    def is_edited(self, receipt: dict[str, Any]) -> bool:
        """Receipts of the releases up to 0.2.0 have no hash, or another, under the name "code"."""
        return bool(receipt.get("code_hash", self.code) != self.code)

    def caveat(self, receipt: dict[str, Any]) -> str | None:
        """Why an output that is skipped might come out differently now."""
        if receipt and (reasons := [*self.reasons, *receipt.get("not_cached", ())]):
            return f"An edit may have gone unnoticed: {reasons[0]}. --overwrite runs it again."
        if "code" in receipt or receipt.get("versions", self.versions) != self.versions:
            return "Other versions of gfflow or a library made this. --overwrite runs it again."
        return None
