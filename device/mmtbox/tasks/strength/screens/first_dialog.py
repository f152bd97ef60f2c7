"""Beginning a muscle test: its model and conditions, and the dialogs that it goes through."""

from dataclasses import replace
from functools import partial

from mmtbox.core.settings import BY_EYE, SHOULDER_FLEXION
from mmtbox.tasks.strength.conditions import Conditions
from mmtbox.tasks.strength.grader import Grader
from mmtbox.tasks.strength.model import model_for
from mmtbox.tasks.strength.muscle_tests import TESTS
from mmtbox.tasks.strength.screens.blind_dialog import BlindDialog
from mmtbox.tasks.strength.screens.by_eye_dialog import ByEyeDialog
from mmtbox.tasks.strength.screens.pictures import start_notice
from mmtbox.tasks.strength.screens.steps_dialog import SHOWN_S, MuscleTestDialog
from mmtbox.tasks.strength.screens.summary_dialog import other_arms_push
from mmtbox.ui.flow import Context, Dialog, ExamRequest
from mmtbox.ui.rest_dialog import RestDialog


def first_dialog(context: Context, request: ExamRequest) -> Dialog:
    subject, test = request.subject, TESTS[request.subject.test or SHOULDER_FLEXION]
    if subject.position == BY_EYE:
        conditions = Conditions(test, BY_EYE, context.settings)
        return ByEyeDialog(context, request, conditions, partial(first_dialog, context))
    model, settings = model_for(test.name, context.models), context.settings
    if settings.pad.enabled and (other := other_arms_push(context.card, subject)):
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
        reading_s=SHOWN_S if takes_zero and not context.is_scripted else 0.0,
    )
