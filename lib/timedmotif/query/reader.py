"""Query text to syntax tree. No word is reserved: the parser's state and the next lexeme say what each one is."""

from __future__ import annotations

from collections.abc import Container
from functools import cache

from lark import Token, UnexpectedToken

from timedmotif.errors import QueryError
from timedmotif.query import lexer, limits, syntax
from timedmotif.query.grammar import TooDeep, lalr
from timedmotif.query.hints import hint
from timedmotif.query.hops import read_hops, starts_hops
from timedmotif.query.lexer import Lexeme
from timedmotif.query.model import Location
from timedmotif.query.parameters import Parameters
from timedmotif.query.sql.scanner import ScanContext, is_distinct_keyword, scan, variables_ahead

_COMPARISONS = {"<": "<", "<=": "<=", "=": "=", "==": "=", "!=": "!=", "<>": "!=", ">=": ">=", ">": ">"}
_KINDS = {"word": "NAME", "quoted": "NAME", "string": "STRING", "number": "NUMBER", "end": "$END"}
_AFTER_ITEMS = ("WHERE", "WITH", "RETURN", "ORDER")  # from these keywords on, the items before have their names
_DESCRIPTIONS = {
    "NAME": "a name",
    "STRING": "a string",
    "NUMBER": "a number",
    "COMPARISON": "a comparison",
    "$END": "the end of the query",
}


def read(text: str, parameters: Parameters | None = None) -> syntax.Query:
    if len(text) > limits.QUERY_BYTES or len(text.encode(errors="replace")) > limits.QUERY_BYTES:
        raise QueryError("The query is longer than 1 MB, which is the limit. Put long lists of values in the input.")
    try:
        text.encode()
    except UnicodeEncodeError as error:
        readable = text.encode(errors="replace").decode()
        raise Location(readable, error.start, error.end).error("This is not valid text. Save it as UTF-8.") from None
    return _QueryReader(text.removeprefix("\ufeff"), parameters or Parameters(None)).query()


@cache
def _terminal_texts() -> dict[str, str]:
    """The text of each keyword and symbol, keyed by its terminal's name."""
    return {terminal.name: terminal.pattern.value for terminal in lalr().terminals}


@cache
def _terminals() -> dict[str, str]:
    return {text.lower(): name for name, text in _terminal_texts().items()}


class _QueryReader:
    def __init__(self, text: str, parameters: Parameters) -> None:
        self.text, self.parameters = text, parameters
        self.parser = lalr().parse_interactive("")
        # The names declared without backticks: each variable with its opening bracket, and each item with "AS".
        self.variables: dict[str, str] = {}
        self.item_names: list[str] = []  # of the clause that is being read
        self.previous = Lexeme("end", "", 0, 0)
        self.brackets: list[int] = [0]  # the depth inside each open parenthesis
        self.braces = 0  # open ones
        self.in_pattern = True
        self.in_edge = False  # between its brackets
        self.has_read_ahead = False  # `variables` has all those of the pattern
        self.opening: Lexeme | None = None  # in the body of a subquery, its opening brace

    def query(self) -> syntax.Query:
        while True:
            token, lexeme = self.next_token()
            self.declare(token, lexeme)
            try:
                self.count_brackets(lexeme)
                tree: syntax.Query = self.parser.feed_token(token)
            except UnexpectedToken:
                raise self.unexpected(lexeme) from None
            except TooDeep:
                raise self.location(self.previous).error(limits.TOO_DEEP) from None
            self.previous = lexeme
            if token.type == "$END":
                return tree

    def subquery(self, keyword: Lexeme, opening: Lexeme) -> tuple[syntax.Query, Lexeme]:
        """The body that follows the opening brace, and its closing brace."""
        if self.opening:
            raise self.location(keyword).error(
                "Subqueries do not nest. Add this pattern to the enclosing subquery, or move it to the outer query."
            )
        reader = _QueryReader(self.text, self.parameters)
        reader.variables, reader.previous, reader.opening = dict(self.variables), opening, opening
        if self.after(opening).text.upper() != "MATCH":
            reader.parser.feed_token(Token("MATCH", "MATCH"))
        return reader.query(), reader.previous

    def next_token(self) -> tuple[Token, Lexeme]:
        """The token for the parser, and its last lexeme."""
        choices = self.parser.choices()
        context = ScanContext(self.text, self.variables, self.parameters, self.subquery, self.in_edge)
        if "SQL" in choices and not ("DISTINCT" in choices and is_distinct_keyword(context, self.previous)):
            if self.in_edge and not self.has_read_ahead:  # an inner WHERE may name what is declared after it
                self.variables.update(variables_ahead(context, self.previous))
                self.has_read_ahead = True
            token = Token("SQL", "SQL")
            token.value, lexeme = scan(context, self.previous)
            return token, lexeme
        lexeme = self.after(self.previous)
        if (
            "HOPS" in choices
            and (self.in_edge or self.previous.text in ("-", "->"))
            and starts_hops(lexeme, self.in_edge)
        ):
            token = Token("HOPS", "HOPS")
            token.value = read_hops(self.text, lexeme, self.in_edge, self.parameters)
            return token, Lexeme("sign", token.value.location.written, lexeme.start, token.value.location.end)
        if lexeme.text == ";" and (self.after(lexeme).kind == "end" or self.closes_subquery(self.after(lexeme))):
            lexeme = self.after(lexeme)
        if self.closes_subquery(lexeme):
            return Token("$END", ""), lexeme
        if self.opening and lexeme.kind == "end":
            raise self.location(self.opening).error("This { is never closed. Add the }.")
        self.braces += {"{": 1, "}": -1}.get(lexeme.text, 0)
        return self.token(lexeme, choices), lexeme

    def closes_subquery(self, lexeme: Lexeme) -> bool:
        return self.opening is not None and lexeme.text == "}" and not self.braces

    def declare(self, token: Token, lexeme: Lexeme) -> None:
        """Notes the names that later expressions may use."""
        if token.type in ("LSQB", "RSQB"):
            self.in_edge = token.type == "LSQB"
        if token.type in ("SQL", "WHEN") and not self.in_edge:
            self.in_pattern = False
        if self.in_pattern and token.type == "NAME" and lexeme.kind == "word" and self.previous.text in ("(", "["):
            self.variables[lexeme.text] = self.previous.text
        elif token.type in ("NAME", "STRING") and self.previous.text.upper() == "AS":
            self.item_names.append(token.value.text)
        elif token.type == "SQL" and len(token.value.tokens) == 1 and self.after(lexeme).text.upper() != "AS":
            if path := token.value.tokens[0].path:  # y.amount is called amount, or y_amount
                self.item_names += [path[-1], "_".join((token.value.tokens[0].text, *path))]
        elif token.type in _AFTER_ITEMS:
            self.variables = dict.fromkeys(self.item_names, "AS") | self.variables

    def token(self, lexeme: Lexeme, choices: Container[str]) -> Token:
        if lexeme.kind == "parameter":
            return self.parameter(lexeme)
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

    def parameter(self, lexeme: Lexeme) -> Token:
        location = self.location(lexeme)
        if self.previous.text in _COMPARISONS:
            token = Token("NUMBER", self.parameters.bound(location))
        elif self.previous.text.upper() == "LIMIT":
            token = Token("NUMBER", self.parameters.whole_number(location))
        elif self.in_pattern and self.previous.text in ("(", ":", "|"):
            token = Token("STRING", self.parameters.constant(location))
        else:
            raise self.unexpected(lexeme)
        token.value = syntax.Name(str(token), location=location)
        return token

    def is_name(self, word: Lexeme, choices: Container[str]) -> bool:
        """Whether a word that could be a keyword here is a name instead."""
        if "NAME" not in choices or "AUTOMATON" in choices:
            return False
        following = self.after(word)
        if self.in_edge:  # the word is WHERE
            return following.text.upper() in ("]", ":", "*", "WHERE")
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
        descriptions = _DESCRIPTIONS | {"$END": "'}'"} if self.opening else _DESCRIPTIONS
        wanted = [*map(repr, literals), *(words for name, words in descriptions.items() if name in accepted)]
        expected = " or ".join(filter(None, (", ".join(wanted[:-1]), wanted[-1])))
        if lexeme.kind == "end":
            if not self.previous.text and not self.previous.end:
                return QueryError("The query is empty. Begin with a pattern, such as MATCH (a)-[y]->(b).")
            return Location(self.text, self.previous.end, self.previous.end).error(
                f"The query ends too soon. Expected {expected}."
            )
        advice = hint(lexeme, self.previous, self.text[lexeme.end :].lstrip()[:1], literals, self.variables)
        return self.location(lexeme).error(f"Unexpected {lexeme.text[:40]!r}. Expected {expected}. {advice}".rstrip())

    def after(self, lexeme: Lexeme) -> Lexeme:
        return lexer.read(self.text, lexeme.end)

    def location(self, lexeme: Lexeme) -> Location:
        return Location(self.text, lexeme.start, lexeme.end)
