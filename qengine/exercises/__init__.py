"""The checks of the course's exercises.

They stand here, outside the notebooks, for two reasons: a student cannot see a solution by opening a cell,
and no variable of the notebook but the answer can change a result.
"""

from qengine.errors import InputError
from qengine.exercises.questions import QUESTIONS

__all__ = ["feedback"]


def feedback(name: str, answer: object) -> str:
    """Return one line that says whether an answer is right, with a hint if it is not.

    Args:
        name: The variable that the exercise asks for, such as "best_theta".
        answer: The student's value. `...` means that there is none yet.

    Raises:
        InputError: If no exercise asks for `name`.
    """
    if name not in QUESTIONS:
        raise InputError(
            f"no exercise asks for {name!r}; the notebook and qengine may be of different versions"
        )
    if answer is ...:
        return f"{name}: not answered yet."
    question = QUESTIONS[name]
    try:
        is_right = question.accepts(answer)
    except Exception as error:  # an answer can be any object, and can run the student's own code
        return f"{name}: not right yet. It could not be used: {error}"
    if is_right:
        return f"{name}: right."
    return f"{name}: not right yet. {question.hint}"
