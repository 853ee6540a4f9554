"""What the files of a PCA and of an LTCA hold, in the order in which it was written."""

from ltca.models import Ticket
from pca.models import Batch


class Curious:
    def batches(self) -> list[tuple[int, str]]:
        return list(Batch.objects.order_by("pk").values_list("pk", "ticket"))

    def tickets(self) -> list[tuple[int, str]]:
        own = Ticket.objects.filter(vehicle__isnull=False).order_by("pk")
        return list(own.values_list("pk", "vehicle__identifier"))
