"""`secmace ARGUMENTS`, which migrates in small steps and is killed after the third."""

import os
import sys


def dying(steps, *_, **__):
    yield from range(steps.start, steps.start + 3)
    os._exit(9)


if __name__ == "__main__":
    from authority.management.startup import collect_rarely

    collect_rarely()
    import django

    os.environ["DJANGO_SETTINGS_MODULE"] = "secmace_site.settings"
    django.setup()
    from django.core.management import execute_from_command_line

    from authority.storage import backfill

    backfill.IDS_AT_ONCE, backfill.tqdm = 1, dying
    execute_from_command_line(sys.argv)
