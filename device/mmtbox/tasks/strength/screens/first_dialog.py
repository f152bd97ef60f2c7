"""Beginning a muscle test: its model and conditions, and the dialogs that it goes through."""

from dataclasses import replace
from functools import partial

from mmtbox.core.live_exam import Subject
from mmtbox.core.muscle_tests import TESTS
from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.model import model_for
from mmtbox.tasks.strength.scores import SCORES
from mmtbox.tasks.strength.screens.blind_dialog import BlindDialog
from mmtbox.tasks.strength.screens.by_eye_dialog import ByEyeDialog
from mmtbox.tasks.strength.screens.pictures import start_notice
from mmtbox.tasks.strength.screens.steps_dialog import SHOWN_S, MuscleTestDialog
from mmtbox.tasks.strength.screens.summary_dialog import other_sides_push, todays_grades
from mmtbox.tasks.strength.visit import next_in_visit
from mmtbox.ui.flow import Context, Dialog, ExamRequest
from mmtbox.ui.rest_dialog import RestDialog


def _first_of_score(context: Context, subject: Subject) -> Subject:
    """Leaves out what this visit has already graded, unless that is all of the score."""
    visit, grades = context.visit, todays_grades(context.card, subject)
    lacking = SCORES[str(visit.score)].lacks(subject.side, grades)
    visit.done = [each for each in visit.done if (each.side, each.test) not in lacking]
    visit.put_off.clear()
    if not next_in_visit(visit, context.settings, subject):
        visit.done.clear()
    return next_in_visit(visit, context.settings, subject) or subject


def first_dialog(context: Context, request: ExamRequest) -> Dialog:
    if context.visit.score and not request.subject.test:
        request = replace(request, subject=_first_of_score(context, request.subject))
    subject, test = request.subject, TESTS[request.subject.test or SHOULDER_FLEXION]
    if subject.position == BY_EYE:
        return ByEyeDialog(context, request, partial(first_dialog, context))
    model, settings = model_for(test.name, context.models), context.settings
    if settings.pad.enabled and (other := other_sides_push(context.card, subject)):
        force_n = other.brief.force_n
        normal_side_n = force_n if other.brief.label == "5" else None
        subject = replace(subject, other_side_n=force_n, normal_side_n=normal_side_n, compared_with=other.key)
    conditions = Conditions(test, subject.position, settings, model, subject.normal_side_n)
    # With no slope to go by, the opening rest is taken as zero. So the therapist gets time to read that.
    takes_zero = conditions.along_limb is None
    is_blind = settings.exam.mode == "collect" and not context.is_scripted
    return RestDialog(
        context,
        replace(request, subject=subject),
        partial(Grader, conditions),
        then=partial(BlindDialog if is_blind else MuscleTestDialog, begin=partial(first_dialog, context)),
        model=model,
        settings=settings,
        first_screen=start_notice(subject, "Relax: this is 0°" if takes_zero else "Relax"),
        needs_emg=is_blind,
        reading_s=SHOWN_S if takes_zero and not context.is_scripted else 0.0,
    )
