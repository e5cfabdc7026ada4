"""The code behind a batch's outputs, for their receipts."""

from dataclasses import dataclass
from typing import Any

from gfflow.core.digest import digest
from gfflow.graph.flat import FlatGraph
from gfflow.node.hashing.code_hash import Accountant


@dataclass(frozen=True)
class CodeStamp:
    """Standard ops count by their versions alone, so that a batch goes on after an upgrade."""

    code: str
    versions: str
    doubts: tuple[str, ...]

    @classmethod
    def of(cls, graph: FlatGraph) -> "CodeStamp":
        accountant = Accountant(names_standard=True)
        nodes = [graph.nodes[name] for name in sorted(graph.nodes)]
        accounts = [accountant.account(node.op, node.params) for node in nodes]
        return cls(
            digest([each.code for each in accounts]),
            digest(sorted({each.versions for each in accounts})),
            tuple(dict.fromkeys(doubt for each in accounts for doubt in each.doubts)),
        )

    def entries(self) -> dict[str, str]:
        return {"code": self.code, "versions": self.versions}

    def is_edited(self, receipt: dict[str, Any]) -> bool:
        """Receipts of release 0.1.0 say nothing of the code."""
        return bool(receipt.get("code", self.code) != self.code)

    def caveat(self, receipt: dict[str, Any]) -> str | None:
        """Why an output that is skipped might come out differently now."""
        if self.doubts and receipt:
            return f"An edit may have gone unnoticed: {self.doubts[0]}. --overwrite runs it again."
        if receipt.get("versions", self.versions) != self.versions:
            return "Other versions of gfflow or a library made this. --overwrite runs it again."
        return None
