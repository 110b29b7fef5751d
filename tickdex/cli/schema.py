"""`tickdex schema`."""

from tickdex.cli.help import command


@command(examples={"Save the schema beside your definitions.": "tickdex schema > tickdex.schema.json"})
def schema() -> None:
    """Print the JSON Schema of definitions, for your editor.

    With the schema, an editor that uses Taplo (Even Better TOML) or Tombi completes, explains and checks the
    keys of a definition. `tickdex init` sets this up. For any other definition, save the schema beside it,
    and begin the definition with this line and an empty one:

    \b
    #:schema ./tickdex.schema.json
    """
    from tickdex.definitions.schema import schema_text

    print(schema_text(), end="")
