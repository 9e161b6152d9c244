"""Writes a routine as a procedure, or as several if it is long."""

from collections.abc import Mapping, Sequence

from ..graph import Role
from ..operations import Type
from ..scheme.routine import Named, Outputs, Routine
from .hoisting import HOISTED
from .lowering import Instruction, Lowering
from .parts import SHARED_ARGUMENTS, in_parts, is_long
from .syntax import Argument, Array, Call, Comment, Element, Inlining, Literal, Name, Place, Procedure, Statement
from .tables import Layout
from .writer import SOLVING, Binding, Writer

_NOTES_ON_A_LINE = 3


def procedures_of(
    routine: Routine, lowering: Lowering, hoisted: Mapping[Instruction, Place], tables: Sequence[Layout]
) -> list[Procedure]:
    """Each comes after those that it calls."""
    roots = [lowering.instruction(node) for node in routine.roots]
    writer = Writer(roots, hoisted if routine.is_hoisted else {}, tables)

    def stored(outputs: Outputs) -> list[Binding]:
        return writer.bindings(
            (lowering.instruction(node), Element(array, Literal(index)))
            for array, nodes in outputs.items()
            for index, node in enumerate(nodes)
        )

    def assignments(bindings: Sequence[Binding]) -> list[Statement]:
        return [writer.assignment(binding) for binding in bindings]

    # Every title is given first, since one section may need a value of the next.
    titled = [(section.comment, _titled(section.values, lowering, writer)) for section in routine.sections]
    blocks = [(comment, writer.bindings((value, None) for value in values)) for comment, values in titled]
    blocks.append((routine.outputs_comment, stored(routine.outputs)))

    arguments, usual = arguments_of(routine), [binding for _, bindings in blocks for binding in bindings]
    body: list[Statement] = []
    called, solving = [], []
    if writer.solving_length:
        body.append(Array(SOLVING, Type.NUMBER, writer.solving_length))
        solving.append(Argument(SOLVING, Type.NUMBER, is_array=True, is_written=True))
    if is_long(writer, usual):
        parts, arrays = in_parts(writer, usual)
        passed = [*arguments, *SHARED_ARGUMENTS, *solving]
        called = [
            Procedure(f"{routine.name}_part_{number}", "", passed, assignments(part), inlining=Inlining.NEVER)
            for number, part in enumerate(parts, 1)
        ]
        body += [Comment("It is long, so it is in parts, which pass values on in these arrays."), *arrays]
        body += [Call(part.name, [Name(argument.name) for argument in passed]) for part in called]
    else:
        for comment, bindings in blocks:
            body += [*([Comment(comment)] if comment else []), *assignments(bindings)]
    inlining = Inlining.ALWAYS if routine.is_inline else Inlining.NEVER
    own = Procedure(routine.name, routine.purpose, arguments, body, None, inlining)
    return [*called, *(_offered_to_engine(own) if routine.called_by_engine else [own])]


def _offered_to_engine(own: Procedure) -> list[Procedure]:
    """At -Og, GCC refuses a call through a pointer to what it must inline. So the engine gets a caller of that."""
    if own.inlining is not Inlining.ALWAYS:
        return [own._replace(engine_field=own.name)]
    call = Call(own.name, [Name(argument.name) for argument in own.arguments])
    return [own, Procedure(f"{own.name}_for_engine", "", own.arguments, [call], None, Inlining.AS_IT_LIKES, own.name)]


def _titled(values: Sequence[Named], lowering: Lowering, writer: Writer) -> list[Instruction]:
    """Those of the values that the routine still needs, now with their names."""
    needed = []
    for label, notes in values:
        if (value := lowering.instruction(label)) in writer.uses:
            note = "; ".join(notes[:_NOTES_ON_A_LINE]) + ("; ..." if notes[_NOTES_ON_A_LINE:] else "")
            writer.title(value, label.data, note)
            needed.append(value)
    return needed


def arguments_of(routine: Routine) -> list[Argument]:
    inputs = [Argument(role.value, Type.NUMBER, role not in (Role.TIME, Role.STEP)) for role in routine.inputs]
    if routine.is_hoisted:
        inputs.insert(Role.TIME in routine.inputs, HOISTED)
    outputs = [
        Argument(array, nodes[0].op.gives if nodes else Type.NUMBER, is_array=True, is_written=True)
        for array, nodes in routine.outputs.items()
    ]
    return [*inputs, *outputs]
