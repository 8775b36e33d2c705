"""The checks of the course's exercises.

They stand here, outside the notebooks, for two reasons: a student cannot see a solution by opening a cell,
and no variable of the notebook but the answer can change a result.
"""

from qengine.errors import InputError
from qengine.exercises.questions import EARLIER_QUESTIONS, QUESTIONS

__all__ = ["feedback"]


def feedback(name: str, answer: object) -> str:
    """Return one line that says whether an answer is right, with a hint if it is not.

    Args:
        name: The variable that the exercise asks for, such as "best_theta".
        answer: The student's value. `...` means that there is none yet.

    Raises:
        InputError: If no exercise asks for `name`.
    """
    question = QUESTIONS.get(name) or EARLIER_QUESTIONS.get(name)
    if question is None:
        raise InputError(
            f"no exercise asks for {name!r}; the notebook and qengine may be of different versions"
        )
    if answer is ...:
        return f"{name}: not answered yet."
    if isinstance(answer, list | tuple) and any(entry is ... for entry in answer):
        return f"{name}: not finished yet, since one entry is still `...`. {question.hint}"
    try:
        is_right = question.accepts(answer)
    except Exception as error:  # an answer can be any object, and can run the student's own code
        return f"{name}: not right yet. It could not be used ({error}). {question.hint}"
    if is_right:
        return f"{name}: right."
    return f"{name}: not right yet. {question.hint}"
