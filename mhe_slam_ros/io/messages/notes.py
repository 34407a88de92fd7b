"""What a reader has skipped or assumed, kept for the user."""

from __future__ import annotations

from dataclasses import dataclass, field

# Frame names come from messages, so without a cap the list could grow with the run.
_MAX_WARNINGS = 50


@dataclass
class Notes:
    counts: dict[str, int] = field(default_factory=lambda: {"skipped_detections": 0})
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        """Say `text`, unless it has been said."""
        if text not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
            self.warnings.append(text)

    def skip(self, detections: int, cause: str) -> None:
        if detections:
            self.counts["skipped_detections"] += detections
            self.warn(f"detections are skipped where {cause}")
