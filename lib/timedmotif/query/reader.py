"""Query text to syntax tree. No word is reserved: the parser's state and the next lexeme say what each one is."""

from __future__ import annotations

from collections.abc import Container
from functools import cache

from lark import Token, UnexpectedToken

from timedmotif.errors import QueryError
from timedmotif.query import lexer, limits, syntax
from timedmotif.query.grammar import TooDeep, lalr
from timedmotif.query.hints import hint
from timedmotif.query.lexer import Lexeme
from timedmotif.query.model import Location
from timedmotif.query.sql.scanner import scan

_COMPARISONS = {"<": "<", "<=": "<=", "=": "=", "==": "=", "!=": "!=", "<>": "!=", ">=": ">=", ">": ">"}
_KINDS = {"word": "NAME", "quoted": "NAME", "string": "STRING", "number": "NUMBER", "end": "$END"}
_DESCRIPTIONS = {
    "NAME": "a name",
    "STRING": "a string",
    "NUMBER": "a number",
    "COMPARISON": "a comparison",
    "$END": "the end of the query",
}


def read(text: str) -> syntax.Query:
    if len(text) > limits.QUERY_BYTES or len(text.encode(errors="replace")) > limits.QUERY_BYTES:
        raise QueryError("The query is longer than 1 MB, which is the limit. Put long lists of values in the input.")
    try:
        text.encode()
    except UnicodeEncodeError as error:
        readable = text.encode(errors="replace").decode()
        raise Location(readable, error.start, error.end).error("This is not valid text. Save it as UTF-8.") from None
    return _QueryReader(text.removeprefix("\ufeff")).query()


@cache
def _terminal_texts() -> dict[str, str]:
    """The text of each keyword and symbol, keyed by its terminal's name."""
    return {terminal.name: terminal.pattern.value for terminal in lalr().terminals}


@cache
def _terminals() -> dict[str, str]:
    return {text.lower(): name for name, text in _terminal_texts().items()}


class _QueryReader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.parser = lalr().parse_interactive("")
        self.variables: dict[str, str] = {}  # variables declared without backticks, each with its opening bracket
        self.previous = Lexeme("end", "", 0, 0)
        self.brackets: list[int] = [0]  # the depth inside each open parenthesis

    def query(self) -> syntax.Query:
        in_pattern = True
        while True:
            choices = self.parser.choices()
            if "SQL" in choices:
                token = Token("SQL", "SQL")
                token.value, lexeme = scan(self.text, self.previous, self.variables)
            else:
                lexeme = self.after(self.previous)
                if lexeme.text == ";" and self.after(lexeme).kind == "end":
                    lexeme = self.after(lexeme)
                token = self.token(lexeme, choices)
            in_pattern = in_pattern and token.type not in ("SQL", "WHEN")
            if in_pattern and lexeme.kind == "word" and self.previous.text in ("(", "["):
                self.variables[lexeme.text] = self.previous.text
            try:
                self.count_brackets(lexeme)
                tree: syntax.Query = self.parser.feed_token(token)
            except UnexpectedToken:
                raise self.unexpected(lexeme) from None
            except TooDeep:
                raise self.location(self.previous).error(limits.TOO_DEEP) from None
            if lexeme.kind == "end":
                return tree
            self.previous = lexeme

    def token(self, lexeme: Lexeme, choices: Container[str]) -> Token:
        value = lexer.unquote(lexeme.text) if lexeme.kind == "string" else lexer.name_of(lexeme)
        terminal = _terminals().get(lexeme.text.lower(), "")
        if lexeme.text in _COMPARISONS:
            terminal, value = "COMPARISON", _COMPARISONS[lexeme.text]
        elif lexeme.kind != "sign" and (terminal not in choices or self.is_name(lexeme, choices)):
            terminal = _KINDS[lexeme.kind]
        if lexeme.text == "``":
            raise self.location(lexeme).error("A name cannot be empty. Write one between the backticks.")
        token = Token(terminal, lexeme.text)
        token.value = syntax.Name(value, location=self.location(lexeme))
        return token

    def is_name(self, word: Lexeme, choices: Container[str]) -> bool:
        """Whether a word that could be a keyword here is a name instead."""
        if "NAME" not in choices or "AUTOMATON" in choices:
            return False
        following = self.after(word)
        if following.text == "->" or following.text in _COMPARISONS:
            return True
        if self.variables.get(word.text) != "[" or "LBRACE" not in choices:
            return False
        operand = (
            following.text.lower() in ("(", "{", "not", "true", "false")
            or following.kind == "quoted"
            or self.variables.get(following.text) == "["
        )
        return word.text.lower() != "not" or not operand or self.after(following).text == "->"

    def count_brackets(self, lexeme: Lexeme) -> None:
        if lexeme.text == "(":
            groups = self.previous.kind != "word" or self.previous.text.lower() in _terminals()
            self.brackets.append(self.brackets[-1] + groups)
            if self.brackets[-1] > limits.NESTING:
                raise self.location(lexeme).error(limits.TOO_DEEP)
        elif lexeme.text == ")" and len(self.brackets) > 1:
            self.brackets.pop()

    def unexpected(self, lexeme: Lexeme) -> QueryError:
        accepted = self.parser.accepts()
        literals = sorted(_terminal_texts()[name] for name in accepted if name in _terminal_texts())
        wanted = [*map(repr, literals), *(words for name, words in _DESCRIPTIONS.items() if name in accepted)]
        expected = " or ".join(filter(None, (", ".join(wanted[:-1]), wanted[-1])))
        if lexeme.kind == "end":
            if not self.previous.text and not self.previous.end:
                return QueryError("The query is empty. Begin with a pattern, such as MATCH (a)-[y]->(b).")
            return Location(self.text, self.previous.end, self.previous.end).error(
                f"The query ends too soon. Expected {expected}."
            )
        advice = hint(lexeme, self.previous, literals, self.variables)
        return self.location(lexeme).error(f"Unexpected {lexeme.text[:40]!r}. Expected {expected}. {advice}".rstrip())

    def after(self, lexeme: Lexeme) -> Lexeme:
        return lexer.read(self.text, lexeme.end)

    def location(self, lexeme: Lexeme) -> Location:
        return Location(self.text, lexeme.start, lexeme.end)
