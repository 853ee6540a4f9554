"""`secmace migrate`, in small steps, and killed after the third."""

import os
import sys

import tqdm


def dying(steps, *_, **__):
    yield from range(steps.start, steps.start + 3)
    os._exit(9)


if __name__ == "__main__":
    import django

    tqdm.tqdm = dying
    os.environ["DJANGO_SETTINGS_MODULE"] = "secmace_site.settings"
    django.setup()
    from django.core.management import execute_from_command_line

    from authority.storage import backfill

    backfill.IDS_AT_ONCE = 1
    execute_from_command_line([sys.argv[0], "migrate"])
