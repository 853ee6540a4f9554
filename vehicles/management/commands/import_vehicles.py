import secrets
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

from django.conf import settings
from tqdm import tqdm

from authority.management.arguments import positive
from authority.management.base import NodeCommand
from authority.node import LocalAuthority
from vehicles.importing.fleet import (
    Difference,
    Fleet,
    Preview,
    import_fleet,
    into_fleet,
    preview,
    read_fleet,
    tokens_csv,
)
from vpki.encoding.files import write_private
from vpki.errors import SecmaceError
from vpki.x509.identity import Role

_SHOWN = 10


class Command(NodeCommand):
    help = "Register the vehicles in a CSV or xlsx file, all or none, and give out their tokens."
    found: Preview
    options: Namespace

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path, help="with a vehicle_id or VIN column")
        parser.add_argument("--ltca", help="needed if this node hosts several")
        parser.add_argument("--dry-run", action="store_true", help="only say what would change")
        parser.add_argument("--fleet", metavar="NAME", help="for the rows that name no fleet")
        parser.add_argument(
            "--update", action="store_true", help="also change registered vehicles that differ"
        )
        parser.add_argument(
            "--tokens", type=Path, metavar="OUT.csv", help="a new file; without it they are printed"
        )
        parser.add_argument("--hours", type=positive, default=168, help="the tokens' life")

    def run(self, options: Namespace) -> None:
        local = self.authority(options.ltca, Role.LTCA)
        if options.tokens and not options.tokens.parent.is_dir():
            raise SecmaceError(f"cannot write {options.tokens}: its folder does not exist")
        with _bar(f"Reading {options.file.name}", bar_format="{desc}"):
            fleet = read_fleet(
                options.file, options.file.name, [x.name for x in local.entry.claims.kinds]
            )
        fleet = fleet if options.fleet is None else into_fleet(fleet, options.fleet)
        self.found, self.options = preview(local, fleet), options
        if options.dry_run:
            new = self.found.new
            lines = [f"  {identifier}  {text}".rstrip() for identifier, text in new[:_SHOWN]]
            lines += [f"  and {len(new) - _SHOWN:,} more"] if len(new) > _SHOWN else []
            self._report(local, fleet, len(new), "Would add", [*lines, "Nothing was changed."])
            return

        # Tokens that are to be printed are saved too, until the printing has succeeded.
        spare = Path(settings.SECMACE_HOME, f"unprinted-tokens-{secrets.token_hex(4)}.csv")
        added = self._import(local, fleet, options.tokens or spare, options.hours * 3600)
        tokens = [(identifier, token) for identifier, token in added if token]
        if options.tokens:
            lines = [f"Their enrolment tokens are in {options.tokens}."] if tokens else []
            saved = str(options.tokens) if tokens else None
            self._report(local, fleet, len(added), "Added", lines, tokens_file=saved)
            return
        lines = ["Their enrolment tokens, shown only now:"] if tokens else []
        lines += [f"  {identifier}  {token}" for identifier, token in tokens]
        try:
            self._report(local, fleet, len(added), "Added", lines, tokens=dict(tokens))
        except (OSError, UnicodeError) as error:
            if not tokens:
                raise
            raise SecmaceError(
                f"imported, but printing failed; the tokens are in {spare}"
            ) from error
        spare.unlink(missing_ok=True)

    def _import(
        self, local: LocalAuthority, fleet: Fleet, out: Path, lifetime: int
    ) -> list[tuple[str, str]]:
        with _bar("Importing", unit=" vehicles") as bar:

            def advance(done: int, total: int) -> None:
                bar.total = total
                bar.update(done - bar.n)

            return import_fleet(
                local,
                fleet,
                self.actor,
                self.now,
                progress=advance,
                before_commit=partial(_save, out),
                token_lifetime=lifetime,
                update=self.options.update,
                found=self.found,
            )

    def _report(
        self,
        local: LocalAuthority,
        fleet: Fleet,
        new: int,
        verb: str,
        lines: list[str],
        **fields: object,
    ) -> None:
        existing = len(fleet.vehicles) - new
        text = f"{verb} {new:,} to the vehicles of {local.name}; {existing:,} already registered."
        if fleet.canonical_keys:
            text += f" With a canonical key, and so no token: {len(fleet.canonical_keys):,}."
            fields["canonical_keys"] = {id: key.hex() for id, key in fleet.canonical_keys.items()}
        if fleet.repeats:
            text += f" Repeated rows left out: {fleet.repeats:,}."
        if names := self.found.new_fleets:
            text += f" Fleets that it names for the first time: {', '.join(names[:_SHOWN])}"
            text += f" and {len(names) - _SHOWN:,} more." if names[_SHOWN:] else "."
        if differences := self.found.differences:
            updated = self.options.update and not self.options.dry_run
            text += "\n" + _differences(differences, updated)
            fields |= {"differences": list(map(_as_json, differences)), "updated": updated}
        if notes := self.found.kind_notes(self.options.update):
            text, fields["notes"] = "\n".join([text, *notes]), notes
        if self.found.other_statuses:
            text += f"\n{self.found.status_note}"
            fields["statuses_not_imported"] = list(self.found.other_statuses)
        self.report(
            "\n".join([text, *lines]),
            vehicles=[identifier for identifier, _ in fleet.vehicles],
            new=new,
            existing=existing,
            repeats=fleet.repeats,
            **fields,
        )


_bar = partial(tqdm, disable=None, leave=False)  # drawn only on a terminal


def _differences(differences: list[Difference], updated: bool) -> str:
    outcome = "Changed to match it" if updated else "Left as they are, unless you add --update"
    lines = [f"Registered vehicles that differ from the file: {len(differences):,}. {outcome}:"]
    for each in differences[:_SHOWN]:
        pairs = (
            ("description", each.old_description, each.description),
            ("fleet", each.old_fleet, each.fleet),
            ("kind", each.old_kind, each.kind),
        )
        lines += [
            f"  {each.identifier}  {name} {old!r} -> {new!r}"
            for name, old, new in pairs
            if old != new
        ]
    return "\n".join(
        lines + [f"  and {len(differences) - _SHOWN:,} more"] * bool(differences[_SHOWN:])
    )


def _as_json(difference: Difference) -> dict[str, object]:
    old = {"description": difference.old_description, "fleet": difference.old_fleet or None}
    new = {"description": difference.description, "fleet": difference.fleet or None}
    if difference.kind:
        old["kind"], new["kind"] = difference.old_kind, difference.kind
    return {"vehicle": difference.identifier, "old": old, "new": new}


def _save(path: Path, tokens: list[tuple[str, str]]) -> None:
    try:
        write_private(path, tokens_csv(tokens), replace=False)
    except OSError as error:
        # An existing file may hold the only copy of an earlier import's tokens.
        raise SecmaceError(
            f"nothing was imported: cannot write {path}: {error.strerror}"
        ) from error
