from authority.management.commands import freeze


class Command(freeze.Command):
    help = "The same as `freeze`."
