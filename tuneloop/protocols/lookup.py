"""A protocol by name, with checked settings, and its code's faults told apart from refusals."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tuneloop import plugins
from tuneloop.device.calibration import Target
from tuneloop.device.targets import label
from tuneloop.errors import PLUGIN_FAULTS, BadInput, PluginError, TuneloopError
from tuneloop.protocols.protocol import Protocol, Settings
from tuneloop.userfiles import Document

ProtocolSpec = str | Path | Protocol[Any]
"""A name, a path, `module:name`, or the protocol itself."""
SettingsSpec = Mapping[str, Any] | Document | None


@dataclass(frozen=True)
class ConfiguredProtocol:
    """A protocol that is ready to run."""

    name: str
    source: str | None
    """What finds it again; None for one that was given as an object."""
    protocol: Protocol[Any]
    settings: Settings

    def given(self) -> dict[str, Any]:
        """The settings that are not left to their defaults, as a run stores them."""
        return self.settings.model_dump(mode="json", exclude_unset=True)

    def seeded(self, seed: int) -> "ConfiguredProtocol":
        """A protocol that draws at random declares a `seed`, which a run fills in unless given."""
        if getattr(self.settings, "seed", 0) is not None:
            return self
        return dataclasses.replace(self, settings=self.settings.model_copy(update={"seed": seed}))

    def check_target(self, target: Target) -> None:
        if len(target) not in self.protocol.qubits:
            flags = {1: "--qubit", 2: "--pair"}
            sizes = self.protocol.qubits
            group = f"--qubits with up to {max(sizes)}"
            takes = " or ".join(dict.fromkeys(flags.get(n, group) for n in sizes))
            raise BadInput(f"The protocol {self.name} cannot run on {label(target)}. Use {takes}.")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Report a crash in the protocol's code with its own file and line."""
        try:
            yield
        except TuneloopError:
            raise
        except PLUGIN_FAULTS as error:
            fault = plugins.describe_fault(error)
            raise PluginError(f"The protocol {self.name} failed. {fault}.") from error


def find_protocol(spec: ProtocolSpec) -> tuple[str, str | None, Protocol[Any]]:
    """A protocol's name, the text that finds it again, and the protocol itself."""
    if isinstance(spec, Protocol):
        return "protocol", None, spec
    plugin = plugins.find(plugins.PROTOCOLS, spec)
    found = plugin.member(Protocol)
    if not isinstance(found, Protocol):
        raise BadInput(f"{spec} is not a protocol. Build one with Protocol(...).")
    source = str(spec)
    if plugin.origin in ("local", "file", "module") and isinstance(plugin.source, Path):
        source = ":".join(filter(None, [str(plugin.source), plugin.attribute]))
    return plugin.name, source, found


def load_protocol(spec: ProtocolSpec, settings: SettingsSpec = None) -> ConfiguredProtocol:
    """Find a protocol, and check its settings."""
    name, source, protocol = find_protocol(spec)
    if not isinstance(settings, Document):
        settings = Document(dict(settings or {}), f"The settings of {name}")
    return ConfiguredProtocol(name, source, protocol, settings.validate(protocol.settings))
