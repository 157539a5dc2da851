"""Compile kernels as a C compiler does a file of static functions.

Numba makes machine code of every function together with all that it calls, so the innermost ones
are optimised again at each level above them. Here a kernel that another calls stays as LLVM's
intermediate code, and only one that Python calls is optimised, as a whole. That is quicker, and it
lets LLVM drop the many unused arguments into which a tuple of arrays is unpacked.

Measured on numba 0.68: a cold compile takes 29 s of CPU with this, and 51 s without.

This leans on numba's internals, which is why its version is bounded.
"""

import functools
import gc
from collections.abc import Callable
from typing import Any

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

# What is compiled in a kernel's place, by that kernel and the type of its first argument.
VARIANTS: dict[tuple[Any, ...], Callable[..., Any]] = {}


class _Part(JITCodeLibrary):
    """One function, with those that it calls left undefined."""

    def finalize(self) -> None:
        self._finalized = True

    def callees(self, found: dict[Any, None]) -> dict[Any, None]:
        """Add each library that this one needs, after those that it needs in turn."""
        for library in self._linking_libraries:
            if library not in found:
                if type(library) is _Part:
                    library.callees(found)
                found[library] = None
        return found


class _Entry(_Part):
    """A function and all that it calls, optimised together into machine code."""

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in reversed(self.callees({})):  # LLVM links in only what is already called for
            module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"
        self._optimize_final_module()
        self._finalized = True
        self._final_module.verify()
        self._finalize_final_module()


class EntryCompiler(compiler.Compiler):
    """For a kernel that Python calls."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Entry(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # nearly all that the compiler makes lives to its end: 5% quicker
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def _widen(kind: Any) -> Any:
    """One type for constants and all signed integers, so that one compilation serves them."""
    kind = types.unliteral(kind)
    return types.int64 if kind in types.signed_domain else kind


def offer_to_kernels(
    name: Callable[..., Any], function: Callable[..., Any], options: dict[str, Any]
) -> None:
    """Let compiled code call `function`, or one of its `VARIANTS`, as `name`, by position."""

    @functools.cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        target = cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, options | {"nopython": True})
        flags.no_compile = flags.no_cpython_wrapper = True
        body = VARIANTS.get((name, *arguments[:1]), function)
        library = _Part(target.codegen(), body.__qualname__)
        return compiler.compile_extra(
            cpu_target.typing_context, target, body, arguments, None, flags, {}, library
        )

    class Call(AbstractTemplate):
        key = staticmethod(name)

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else compiled(tuple(map(_widen, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee = compiled(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, arguments)

    infer_global(name, types.Function(Call))
    lower_builtin(name, types.VarArg(types.Any))(call)
