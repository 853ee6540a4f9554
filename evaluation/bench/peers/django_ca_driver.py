"""Run by the peer's Python: for each line read, issue in one transaction and print the time."""

import sys
import time
from datetime import UTC, datetime, timedelta
from importlib import import_module
from pathlib import Path

import django
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from django.conf import settings
from django.core.management import call_command
from django.urls import include, path

from authority.storage.transactions import atomic

urlpatterns: list[object] = []


def main(folder: Path, count: int) -> None:
    storage = {"BACKEND": "django.core.files.storage.FileSystemStorage"}
    settings.configure(
        SECRET_KEY=str(folder),
        ROOT_URLCONF=__name__,
        INSTALLED_APPS=["django.contrib.contenttypes", "django.contrib.auth", "django_ca"],
        DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": folder / "db"}},
        STORAGES={"django-ca": {**storage, "OPTIONS": {"location": folder}}},
    )
    django.setup()
    urlpatterns.append(path("", include("django_ca.urls")))
    call_command("migrate", verbosity=0, skip_checks=True)
    models = import_module("django_ca.models")
    backends = import_module("django_ca.key_backends")
    options = import_module("django_ca.key_backends.storages.models")
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "vehicle.example")])
    ca = models.CertificateAuthority.objects.init(
        "peer",
        backends.key_backends["default"],
        options.StoragesCreatePrivateKeyOptions(key_type="EC", password=None, path="ca"),
        name,
        datetime.now(UTC) + timedelta(days=3650),
        key_type="EC",
        algorithm=hashes.SHA256(),
        default_hostname=False,
    )
    builder = x509.CertificateSigningRequestBuilder().subject_name(name)
    keys = [ec.generate_private_key(ec.SECP256R1()) for _ in range(count)]
    requests = [builder.sign(key, hashes.SHA256()) for key in keys]
    use = options.StoragesUsePrivateKeyOptions(password=None)
    for _ in sys.stdin:
        start = time.perf_counter()
        with atomic():
            for csr in requests:
                assert csr.is_signature_valid
                models.Certificate.objects.create_cert(ca, use, csr, subject=name)
        print((time.perf_counter() - start) * 1000, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
