"""Learning from the home LTCA that this vehicle's tickets are revoked, before any CRL says so."""

from obu.credentials.keyring import Keyring
from obu.credentials.wallet import Wallet
from obu.network.link import Link, judging
from obu.store import Store
from obu.store.records import Order, SpentTicket
from vpki.directory import Directory
from vpki.keys import jws
from vpki.protocol.tickets import RevokedTickets
from vpki.x509.identity import Role


def give_up_revoked(
    ltca_id: str, directory: Directory, store: Store, link: Link, keyring: Keyring, wallet: Wallet
) -> None:
    ltca = directory.get(ltca_id, Role.LTCA)
    response = link.call(ltca, "/v1/revoked-tickets", {}, limit=RevokedTickets.LIMIT)
    with judging(ltca):
        signed = jws.read(response.body, RevokedTickets)
        signer = directory.signer_of(ltca.id, signed.key_id, Role.LTCA, link.now())
        listed = {ticket.ik for ticket in signed.verify(signer.public_key).tickets}
    periods = [ticket.period for ticket in store.all(SpentTicket) if ticket.ik in listed]
    wallet.give_up(lambda own: any(period.covers(own.period) for period in periods))
    for order in store.all(Order):
        if order.ik in listed or any(period.covers(order.period) for period in periods):
            keyring.discard(order.all_keys, SpentTicket(order.id, order.period), drop=[order])
