from importlib import import_module

from django.apps import AppConfig


class SiteConfig(AppConfig):
    name = "secmace_site"

    def ready(self) -> None:
        import_module("secmace_site.checks")
