"""A worker that publishes pca-north's CRL again and again, once its input has a line."""

import os
import sys

import django


def main():
    os.environ["DJANGO_SETTINGS_MODULE"] = "secmace_site.settings"
    django.setup()
    from authority import clock
    from authority.node import current_node
    from authority.revocation import crls

    key = current_node().authority("pca-north").key_at(clock.now())
    print("ready", flush=True)
    sys.stdin.readline()
    print(*(crls.publish(key, clock.now()) for _ in range(25)), flush=True)


if __name__ == "__main__":
    main()
