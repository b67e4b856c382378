from typer.main import get_command


def every_command(app):
    """Commands and subcommands, by what a user types: "scan", "bloom", "bloom build"."""
    found = {}
    for name, command in get_command(app).commands.items():
        found[name] = command
        found |= {f"{name} {sub}": each for sub, each in getattr(command, "commands", {}).items()}
    return found
