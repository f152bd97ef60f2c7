"""What the pages say for each kind of trouble: what happened, and the next step."""

from mmtbox.core.errors import Trouble

_ASK = "Ask your technician"
_OWN_WIFI = "choose “Connect a laptop” in the box's menu, and join the Wi-Fi network that its screen shows"

ADVICE = {
    Trouble.OTHER: ("Something went wrong.", "Try again. If it happens again, show this to your technician."),
    Trouble.NO_LIBRARY: ("This laptop lacks a part that models need.", f"{_ASK} to install it."),
    Trouble.NO_SSH: ("This laptop is not set up to reach boxes.", f"{_ASK} to look at it."),
    Trouble.NO_SUCH_HOST: (
        "No box has that address on this network.",
        f"Check that the box is on, and that the address is spelt right. Or {_OWN_WIFI}.",
    ),
    Trouble.UNREACHABLE: (
        "The box cannot be reached.",
        f"Its exams are safe. Switch it on, and wait a minute. If that does not help, {_OWN_WIFI}.",
    ),
    Trouble.HOST_KEY: (
        "What answers at this address is not the box that was added.",
        "That is normal after a new card, on a new laptop, or on another box's Wi-Fi. Check its identity.",
    ),
    Trouble.OTHER_BOX: ("The laptop is connected to another of your boxes.", f"For this one, {_OWN_WIFI}."),
    Trouble.SHUT_OUT: ("The box pauses after several failed tries.", "Wait half a minute. Then try again."),
    Trouble.LOGIN: (
        "The box does not let this laptop in.",
        "The user name, before the @ in its address, may be wrong. Or the box does not know this laptop yet.",
    ),
    Trouble.SILENT: (
        "The box has stopped answering.",
        "When no exam is running, switch it off and on. Then try again. Its exams are safe.",
    ),
    Trouble.BROKEN_OFF: ("The connection broke off.", "Nothing is lost. Move the box nearer, and try again."),
    Trouble.NOT_SET_UP: ("The box answers, but it is not set up for this laptop.", f"{_ASK} to look at it."),
    Trouble.OLD_BOX: (
        "The box's software is too old to take corrections, erasures and models.",
        f"{_ASK} to upgrade it.",
    ),
    Trouble.OLD_LAPTOP: ("This needs newer software on this laptop.", f"{_ASK} to upgrade it."),
    Trouble.STILL_OPEN: ("An exam is still open on the box.", "Finish it, and fetch again."),
    Trouble.UNFIT_MODEL: (
        "The box cannot use that model, so it keeps the one that it has.",
        f"{_ASK} to compare the model with the box's settings.",
    ),
    Trouble.OTHER_MODEL: (
        "The box's model is no longer the one that was shown, so nothing has changed.",
        "Look at its model under Research, and choose again.",
    ),
    Trouble.CANNOT_WRITE: (
        "The laptop could not save this.",
        "Make room on its disk, close any program that has the exams open, and try again.",
    ),
    Trouble.DAMAGED_EXAM: (
        "An exam cannot be read.",
        "The others are not affected. Fetch again, or restore a backup.",
    ),
    Trouble.CLEARED_ELSEWHERE: (
        "Another laptop has cleared exams that this one lacks.",
        "Make a backup on that laptop, and restore it here.",
    ),
    Trouble.LOST_ENTRY: (
        "A correction cannot be read, so a result may be shown without it.",
        "Fetch again, or restore a backup.",
    ),
    Trouble.BAD_TABLE: ("The study's table of patients has a mistake.", "Ask whoever keeps it to mend it."),
    Trouble.BAD_BOX_LIST: ("The list of boxes is damaged.", "Restore a backup, or ask your technician."),
    Trouble.BAD_BACKUP: ("That file is damaged, or is not a backup.", "Try another copy."),
    Trouble.UNERASED: (
        "A file of an erased patient could not be removed yet.",
        "Close any program that has it open. It is then removed by itself.",
    ),
    Trouble.ERASED_MEANWHILE: ("An exam was erased meanwhile, so the result was not kept.", "Do it again."),
    Trouble.TOO_FEW: (
        "There are too few exams for this.",
        "Research needs exams of several patients, with different grades that a therapist has given.",
    ),
}
