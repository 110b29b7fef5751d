"""`tickdex verify`."""

import sys

from tickdex.cli.help import command
from tickdex.cli.log_options import Service, finds_service, reading_archive
from tickdex.cli.output import progress_bar, say
from tickdex.cli.parameters import option, period


@command(
    examples={
        "Verify everything that the service has published.": "tickdex verify",
        "Verify one day.": "tickdex verify --from 2026-03-11 --to 2026-03-11",
    }
)
@option(
    "--from",
    "start",
    metavar="TIME",
    help="Verify from this date or time in UTC. The default is the start of the log.",
)
@option(
    "--to",
    "end",
    metavar="TIME",
    help="Verify up to this time, or to the end of this date. The default is now.",
)
@finds_service
def verify(start: str | None, end: str | None, service: Service) -> None:
    """Recalculate what was published, and compare every digit.

    The command also checks the hash of each file in the archive. If anything differs, it names the file or
    the level and exits with status 1. It works whether or not the service is running.
    """
    from engine.basics.times import format_time
    from tickdex.audit import verify as audit

    since, until = period(start, end)
    whole = since is None and until is None
    evidence = service.with_log(lambda log, archive: audit.Evidence.gather(log, archive, whole=whole))
    with reading_archive(), progress_bar("Verifying") as progress:
        report = audit.verify(evidence, since, until, progress)

    for line in (*report.faults, *report.differences):
        print(line)
    if unlisted := report.differing - len(report.differences):
        print(f"... and {unlisted:,} more differences.")
    if not report.passed:
        say(f"FAILED. Faults in files: {len(report.faults):,}. Messages that differ: {report.differing:,}.")
        sys.exit(1)
    print(f"Verified {format_time(report.start or 0)} to {format_time(report.end)}: everything agrees.")
    counts = {
        "trades": report.trades,
        "values": report.values,
        "closes": report.closes,
        "other messages": report.messages - report.values - report.closes,
        "checkpoints": report.checkpoints,
        "corrections": report.corrections,
    }
    for name, count in counts.items():
        print(f"  {name:<16}{count:>14,}")
    if report.sha256:
        print(f"Manifest entry {evidence.record.sealed} has the SHA-256 {report.sha256}")
    if report.unproved_corrections:
        say(
            "Corrections that could not be recalculated, because they do not record what was changed: "
            f"{report.unproved_corrections:,}. They were taken as logged."
        )
    if evidence.archive_status is None:
        say("There is no log here, so only the archive was checked.")
