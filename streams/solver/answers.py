"""Hand a booking that awaits its answer, or a plan that is in doubt, to the matcher, in the solver's process."""

import logging
import traceback

from matcher.base.model import Unserved
from matcher.mending.model import Rematched
from matcher.mending.plan import Plan, Supply
from matcher.promising import answers
from matcher.promising.reasons import NOT_ANSWERED
from routing.base.errors import BackendError
from streams.bookings.convert.from_matcher import write_unserved
from streams.bookings.model.decisions import Answer
from streams.bookings.model.jobs import Asked, Damage

log = logging.getLogger(__name__)


def answer(supply: Supply, asked: Asked) -> tuple[list[Answer], Rematched]:
    """While the router is down nothing is confirmed or refused, and the booking keeps its turn."""
    answerer, riders = answers.Answerer(supply, asked.span_s), list(asked.riders.values())
    try:
        if riders[0].promise:
            given, found = answerer.rescue(riders[0], asked.homeward)
        else:
            given, found = answerer.answer(riders, offers_others=not asked.is_retry)
    except BackendError:
        raise
    except Exception:  # a bug must not keep every later booking from its answer
        log.error("a booking could not be answered; report this: %s", traceback.format_exc())
        given = [answers.Answer(each.id, None, Unserved(each, "no_driver", NOT_ANSWERED)) for each in riders]
        found = answers.NOTHING
    marks, zone = {rider.id: mark for mark, rider in asked.riders.items()}, supply.plan.network.city.zone
    return [
        Answer(name, marks[name], promise, refusal and write_unserved(refusal, zone), alternatives, has_no_shift)
        for name, promise, refusal, alternatives, has_no_shift in given
    ], found


def review(plan: Plan, damage: Damage) -> Rematched | None:
    """None if the plans hold as they are."""
    try:
        return answers.corrected(plan, damage.offers, damage.duties)
    except BackendError:
        raise
    except Exception:
        log.error("a plan could not be checked, and stands as it was; report this: %s", traceback.format_exc())
        return None
