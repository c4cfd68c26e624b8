"""Exact simulation and tau-leaping, compiled with numba and LLVM.

`engine` prepares a system as a `Program`, and gives it to one of two kernels:

- `lanes` is the direct method, for a small model. It drives code that is made for that model:
  `step` and `loops` write it in Python, `translation` turns that into LLVM's instructions, and
  `machine_code` compiles and loads them.
- `sparse` is the rejection method, for a large model. It rests on `bounds`, and with `leaps` it
  is tau-leaping. With `drift` it takes a model of any size that has continuous quantities.

In this folder a transition *fires*, and an *event* is one of a model's timed or triggered events.
A state's *signature* is one number that changes whenever a kernel must take notice: see `Program`.

Kernels allocate nothing, so they copy arrays in loops, and are handed any room that they need.
"""
