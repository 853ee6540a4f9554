"""The base classes of every route."""

from typing import Any, ClassVar, Generic, TypeVar

from django.http import HttpResponse
from rest_framework.request import Request
from rest_framework.views import APIView

from authority import clock
from authority.admission import proxies
from authority.api.problems import as_refusal, problem, respond
from authority.federation import ra_commands
from authority.node import LocalAuthority, counters, current_node
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.limits import MAX_BODY_BYTES
from vpki.protocol import messages
from vpki.protocol.copies import EPOCH_HEADER
from vpki.protocol.messages import Wrapped
from vpki.protocol.resolution import Origin, Reply, SignedCommand

JSON = "application/json"
JOSE = "application/jose"
MUTUAL_TLS = ({"ltc": ()},)  # a view's `security`, for the OpenAPI description

M = TypeVar("M")
O = TypeVar("O", bound=SignedCommand)  # noqa: E741


class Endpoint(APIView):
    """Callers are anonymous, or prove themselves inside the protocol, so DRF's checks are off."""

    authentication_classes = ()
    permission_classes = ()
    parser_classes = ()
    renderer_classes = ()
    metadata_class = None
    http_method_names = ["get", "head", "post"]

    local: LocalAuthority
    now: int

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        self.now = clock.now()
        self.local = current_node().authority(request.META["secmace.authority"])
        self.local.directory.get(self.local.id)  # refuses if the root has revoked this authority

    def handle_exception(self, exc: Exception) -> Any:
        refusal = as_refusal(exc)
        if hasattr(self, "local") and refusal.code != Code.AWAITS_CONSENT:  # an RA only polls
            counters.count(self.local.pk, f"refused:{refusal.code}", self.now)
        return problem(refusal)

    def read_body(self, media_type: str | None) -> bytes:
        meta = self.request.META
        length = meta.get("CONTENT_LENGTH") or "0"
        if not (length.isascii() and length.isdecimal() and len(length) < 20):
            raise Refusal(Code.MALFORMED, "Content-Length is not a number")
        if int(length) > MAX_BODY_BYTES:
            raise Refusal(Code.TOO_LARGE, f"a body may be at most {MAX_BODY_BYTES:,} bytes long")
        sent = meta.get("CONTENT_TYPE", "").partition(";")[0].strip().lower()
        if media_type and sent != media_type:
            raise Refusal(Code.WRONG_MEDIA_TYPE, f"Content-Type must be {media_type}")
        return self.request.body

    def header(self, name: str) -> str | None:
        value: str | None = self.request.META.get(f"HTTP_{name.upper().replace('-', '_')}")
        return value

    def state_epoch(self, response: HttpResponse) -> HttpResponse:
        if self.local.record.epoch:
            response[EPOCH_HEADER] = self.local.record.epoch
        return response

    @property
    def is_public(self) -> bool:
        """Whether the request came to the plain-HTTP address."""
        return bool(self.request.META.get("secmace.public"))

    @property
    def client_certificate(self) -> bytes | None:
        return proxies.client_certificate(self.request.META, self.local, self.now)


class MessageEndpoint(Endpoint, Generic[M]):
    """Takes one JSON message and answers with another."""

    request_type: type[M]
    answer_type: ClassVar[type]
    claims_type: ClassVar[type | None] = None  # what the JWS in a `Wrapped` request holds

    def dispatch(self, request: Any, *args: Any, **kwargs: Any) -> Any:
        """With nothing to negotiate, DRF's wrapping of the request would only cost time."""
        if request.method != "POST":
            return super().dispatch(request, *args, **kwargs)
        try:
            self.initial(request)
            return self.post(request)
        except Exception as error:
            return self.handle_exception(error)

    def post(self, request: Request) -> HttpResponse:
        message = wire.decode(self.read_body(JSON), self.request_type, "the request")
        if isinstance(message, messages.Request):
            messages.check_clock(message.time, self.now, clock.skew())
        return respond(wire.encode(self.answer(message)), JSON)

    def answer(self, message: M) -> object:
        raise NotImplementedError


class CommandEndpoint(MessageEndpoint[Wrapped], Generic[O]):
    """Takes an RA's signed order."""

    request_type = Wrapped
    answer_type = Wrapped
    command_type: type[O]
    reply_type: ClassVar[type[Reply]]

    def answer(self, message: Wrapped) -> Wrapped:
        return Wrapped(
            ra_commands.obey(self.local, message.jws, self.command_type, self.obey, self.now)
        )

    def obey(self, command: O) -> Reply:
        raise NotImplementedError

    def reply_to(self, command: O) -> dict[str, Any]:
        return ra_commands.reply_to(self.local, command, self.now)

    def origin(self, command: O, fields: dict[str, Any]) -> Origin:
        ra = self.local.directory.get(command.iss)
        if "leaves" in fields and not ra.takes_bound_tickets:  # it would take this for a lie
            detail = f"the ticket is bound, which {ra.name} can check only once it is upgraded"
            raise Refusal(Code.UNSUPPORTED, detail)
        return Origin(**fields, **self.reply_to(command))
