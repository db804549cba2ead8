"""A validated job, ready to send, and the user's view of its answer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from codedinv.client.aligned import aligned
from codedinv.client.cautions import cautions, warn
from codedinv.client.forms.axes import Axis
from codedinv.client.forms.data_arrays import require_same_sides, with_rows_along
from codedinv.client.forms.result import Form, SlogdetResult
from codedinv.client.labels.pairing import advice_on_length, doubt_of_diagonal, doubt_of_rows
from codedinv.client.lease import Lease
from codedinv.client.operands import UserMatrix, inspect
from codedinv.client.options import (
    Options,
    default_stragglers,
    question_fields,
    spec_fields,
    wants_alignment,
)
from codedinv.client.patterns import read_pattern
from codedinv.client.shapes import rhs_misfit, screen_rhs
from codedinv.client.targets import Target
from codedinv.protocol.arrays import Array, Sparse
from codedinv.protocol.codes.generators import default_code, require_mds
from codedinv.protocol.errors import InputError
from codedinv.protocol.host.resources import memory_bytes
from codedinv.protocol.job import JobSpec, Trans
from codedinv.protocol.limits import format_bytes
from codedinv.protocol.operations import OPERATIONS, JobKind
from codedinv.protocol.pieces import touched_columns
from codedinv.protocol.wire.matrices import to_arrays, value_dtype
from codedinv.protocol.wire.messages import TileName
from codedinv.protocol.wire.tiles import TILE_BYTES, Region
from codedinv.report import Report


@dataclass(frozen=True)
class Answer:
    values: Array | None
    """None if they have gone to `out` already."""
    figures: dict[str, Any]
    lease: Lease | None = None


@dataclass(frozen=True)
class Factored:
    """What a client knows of a matrix that the master keeps, and what it asks of that."""

    matrix: UserMatrix
    spec: JobSpec
    report: Report
    lease: Lease | None
    trans: Trans = "N"


class Request:
    """Raises InputError before anything is sent.

    `a` is a matrix, or `Factored`. `b` is a right-hand side, or the pattern of `inv_entries`.
    `defaults` are a cluster's own size.
    """

    def __init__(
        self, operation: JobKind, a: Any, b: Any, options: Options, defaults: Options
    ) -> None:
        self.progress = options.get("progress")
        self._full_output = bool(options.get("full_output"))
        align = wants_alignment(operation, options)
        self._a = a.matrix if isinstance(a, Factored) else inspect(a, "the matrix")
        self._b = None
        if operation in ("solve", "root"):
            b = with_rows_along(b, self._a.rows)
            screen = partial(screen_rhs, self._a.shape)
            self._b = inspect(b, "the right-hand side", allow_vector=True, screen=screen)
            if not align:
                _require_matching_rows(self._a, self._b)
        self._pattern: Sparse | None = None
        fields = question_fields(options) if isinstance(a, Factored) else spec_fields(options)
        fields |= self._wanted(operation, b)
        generator = None
        if fields.get("code") == "custom":
            generator = inspect(options["code"], "the generator")
        self._is_complex = self._a.is_complex or bool(self._b and self._b.is_complex)
        is_complex = self._is_complex or bool(generator and generator.is_complex)
        self._is_complex &= operation != "leverages"
        fields["rhs_columns"] = self._b.shape[1] if self._b else None
        if isinstance(a, Factored):
            is_complex |= a.spec.is_complex
            fields |= {"factors": a.report.job or "empty", "trans": a.trans}
            self.spec = replace(a.spec, operation=operation, is_complex=is_complex, **fields)
        else:
            fields |= _cluster_size(fields, defaults, generator) | {"is_complex": is_complex}
            self.spec = JobSpec(operation, *self._a.shape, stored=self._a.stored, **fields)
        self.spec.validate()
        self.target = self._target(options.get("out"))
        self.whole_arrays: dict[str, Array] = {}
        self.tiled: dict[TileName, UserMatrix] = {}
        if self._a.stored is not None:
            self.whole_arrays = to_arrays(self._a.sparse(is_complex))
            self.spec = replace(self.spec, stored=len(self.whole_arrays["values"]))
        elif not self.spec.factors:
            self.tiled["matrix"] = self._a
        if self._pattern is not None:
            places = to_arrays(self._pattern)
            self.whole_arrays |= {f"pattern_{n}": places[n] for n in ("indices", "indptr")}
        if self._b:
            rhs = aligned(self._b, self._a) if align else self._b
            if rhs.stored is not None:
                rhs = replace(rhs, values=rhs.sparse(is_complex).tocsr())
            self.tiled["rhs"] = rhs
        self.tiled = {name: operand.checked() for name, operand in self.tiled.items()}
        if generator and generator.stored is not None:
            generator = replace(generator, values=generator.values.toarray())
        if generator:
            self.whole_arrays["generator"] = require_mds(generator.dense(is_complex))

    @property
    def upload_bytes(self) -> int:
        entries = sum(math.prod(operand.shape) for operand in self.tiled.values())
        whole = sum(array.nbytes for array in self.whole_arrays.values())
        return entries * self.spec.item_bytes + whole

    @property
    def result_labels(self) -> tuple[Any, Any]:
        return self._form.rows.labels, self._form.columns.labels

    def empty_answer(self) -> Answer:
        values = np.zeros(self.spec.result_shape, value_dtype(self.spec.is_complex))
        if self.spec.operation == "slogdet":
            values[0] = 1  # the empty product
        return Answer(values, {"rank": 0} if self.spec.operation == "pinv" else {})

    def report(self, figures: dict[str, Any]) -> Report:
        spec = self.spec
        asked = {name: getattr(spec, name) for name in ("operation", "solver", "code", "combine")}
        if spec.code == "auto":  # the master has the last word, unless the job never reached one
            asked["code"] = default_code(spec.workers or 1)
        return Report.from_dict(asked | {"shape": (spec.rows, spec.columns)} | figures)

    def present(self, answer: Answer, keep: Callable[[Factored], Any] = lambda kept: kept) -> Any:
        """In the form the input had, with any warnings at the caller's line.

        `keep` makes the user's handle on a factorization.
        """
        report = self.report(answer.figures)
        condition = answer.figures.get("condition", 0)
        for text in cautions(self.spec, self._a.precision, report, condition):
            warn(text)
        if self.spec.operation == "factor":
            result = keep(Factored(self._a.outline(), self.spec, report, answer.lease))
        else:
            result = (self._in_target if self.target else self._like_input)(answer.values)
        return (result, report) if self._full_output else result

    def _target(self, out: Any) -> Target | None:
        spec = self.spec
        # Finding the limit reads many files, which a small job would notice.
        is_small = max(spec.matrix_bytes, spec.result_bytes, spec.probes_bytes) <= TILE_BYTES
        limit = TILE_BYTES if is_small else memory_bytes()
        sparse_bytes = 0 if spec.stored is None else spec.matrix_bytes
        if max(sparse_bytes, spec.probes_bytes) > limit and not spec.is_reduced_on_arrival:
            spec.require_fit(limit, "this machine's memory")
        if out is not None:
            if not OPERATIONS[spec.operation].takes_out:
                raise InputError(f"{spec.operation} has no dense result to put into out")
            require_same_sides(out, self._form.rows, self._form.columns)
            return Target(
                out, spec.result_shape[: 1 if self._gives_vector else 2], self._is_complex
            )
        if spec.result_bytes > limit:
            raise InputError(
                f"the dense result needs {format_bytes(spec.result_bytes)}, more than this "
                f"machine's memory ({format_bytes(limit)}); solve for the columns you need, or "
                "send it to a file with out="
            )
        return None

    def _in_target(self, values: Array | None) -> Any:
        assert self.target
        if values is not None and values.size:
            self.target.write(Region.at(0, 0, values.shape), values)
            self.target.flush()
        return self.target.out

    def _like_input(self, values: Array | None) -> Any:
        assert values is not None
        if not self._is_complex:
            values = values.real
        if self.spec.operation == "slogdet":
            return SlogdetResult.of(values)
        if self._pattern is not None:
            return self._form.entries(values[:, 0], self._pattern)
        return self._form.dense(values[:, 0] if self._gives_vector else values)

    @property
    def _gives_vector(self) -> bool:
        return self.spec.operation in ("inv_diagonal", "leverages") or bool(
            self._b and self._b.is_vector
        )

    @property
    def _form(self) -> Form:
        """The result's rows go with the matrix's columns."""
        a, b = self._a, self._b
        if self.spec.operation == "inv_diagonal":
            return Form(a.library, a.columns, Axis())
        if self.spec.operation == "leverages":
            return Form(a.library, a.rows, Axis())
        if self.spec.operation == "covariance":
            return Form(a.library, a.columns, a.columns)
        return Form(a.library or (b.library if b else ""), a.columns, b.columns if b else a.rows)

    def _wanted(self, operation: JobKind, pattern: Any) -> dict[str, int]:
        size, width = self._a.shape
        if operation == "inv_diagonal":
            if doubt := doubt_of_diagonal(self._a.row_labels, self._a.column_labels):
                warn(doubt)
            return {"wanted_entries": size, "wanted_columns": size}
        if operation != "inv_entries" or size != width:
            return {}
        self._pattern = read_pattern(with_rows_along(pattern, self._a.columns), self._a)
        columns = len(touched_columns(self._pattern))
        return {"wanted_entries": self._pattern.nnz, "wanted_columns": columns}


def _cluster_size(
    fields: dict[str, Any], defaults: Options, generator: UserMatrix | None
) -> dict[str, Any]:
    if generator is None:
        workers = fields.get("workers", defaults.get("workers"))
        usual = defaults.get("stragglers")
        usual = default_stragglers(workers) if usual is None else usual
        fitting = min(usual, workers - 1) if workers else usual
        return {"workers": workers, "stragglers": fields.get("stragglers", fitting)}
    rows, blocks = generator.shape
    size = {"workers": rows, "stragglers": rows - blocks}
    if blocks > rows or any(fields.get(name, value) != value for name, value in size.items()):
        raise InputError(
            f"the generator is {rows} x {blocks}; it needs one row for each worker, and one "
            "column for each worker that is not a straggler"
        )
    return size


def _require_matching_rows(a: UserMatrix, b: UserMatrix) -> None:
    size, count = a.shape[0], b.shape[0]
    if size != count:
        advice = advice_on_length(a.rows, size, b.rows, count)
        raise InputError(rhs_misfit(a.shape, b.shape) + advice)
    doubt, across = doubt_of_rows(a.rows, b.rows, size), a.columns.dimension
    if across not in (None, a.rows.dimension, "dim_0") and b.rows.dimension == across:
        doubt = (
            f"the right-hand side lies along {across!r}, as the matrix's columns do, but is "
            f"matched by position with its rows, {a.rows.dimension!r}"
        )
    if doubt:
        warn(doubt)
