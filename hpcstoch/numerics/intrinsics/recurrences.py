"""Linear recurrences, one in each lane, for the response of oscillators."""

from typing import Any

from numba import types
from numba.core import cgutils

from hpcstoch.numerics.intrinsics.vector_code import VectorCode, intrinsic, llvm_integer

#: ``recurrence_peaks`` feeds back this many past outputs, and reads this many inputs, the present one included.
FEEDBACK_TERMS = 2
INPUT_TERMS = 4


@intrinsic
def recurrence_peaks(_: Any, padded: Any, steps: Any, coefficients: Any, peaks: Any, peak_steps: Any) -> Any:
    """Run a linear recurrence in each lane on the same input x, and store its output of largest size and that step.

    The output is y[t] = c0 y[t-1] + c1 y[t-2] + c2 x[t] + c3 x[t-1] + c4 x[t-2] + c5 x[t-3], for t < ``steps``, from
    rest. ``coefficients`` is (6, lanes), and ``padded`` holds x after three zeros.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        code = VectorCode(context, builder, signature, arguments)
        padded, steps, coefficients, peaks, peak_steps = code.arguments
        factors = [code.load(coefficients, row) for row in range(FEEDBACK_TERMS + INPUT_TERMS)]
        zero = code.constant(0.0)
        last_output = code.variable(zero)
        output_before = code.variable(zero)
        peak = code.variable(zero)
        peak_size = code.variable(zero)
        peak_step = code.variable(zero)
        step = code.variable(zero)

        with cgutils.for_range(builder, steps) as loop:
            inputs = [
                code.load_broadcast(padded, builder.add(loop.index, llvm_integer(INPUT_TERMS - 1 - lag)))
                for lag in range(INPUT_TERMS)
            ]
            operands = [builder.load(last_output), builder.load(output_before), *inputs]
            # The last output comes in last, which keeps the chain of dependencies from step to step short.
            output = builder.fmul(factors[-1], operands[-1])
            for term in reversed(range(len(factors) - 1)):
                output = code.multiply_add(factors[term], operands[term], output)
            builder.store(builder.load(last_output), output_before)
            builder.store(output, last_output)

            size = code.call("fabs", output)
            is_peak = builder.fcmp_ordered(">", size, builder.load(peak_size))
            builder.store(code.call("maxnum", size, builder.load(peak_size), fastmath=("nnan", "nsz")), peak_size)
            builder.store(builder.select(is_peak, output, builder.load(peak)), peak)
            builder.store(builder.select(is_peak, builder.load(step), builder.load(peak_step)), peak_step)
            builder.store(builder.fadd(builder.load(step), code.constant(1.0)), step)

        code.store(builder.load(peak), peaks)
        code.store(builder.load(peak_step), peak_steps)

    return types.void(padded, types.intp, coefficients, peaks, peak_steps), emit
