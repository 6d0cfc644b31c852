"""XTCE's alarms, as limits."""

from groundstation.mission.xtce.catalogue import Catalogue, Keys
from groundstation.mission.xtce.document import Node, Uncarried

_LEVELS = {"WarningRange": "warning", "CriticalRange": "critical"}


def limits_of(catalogue: Catalogue, alarm: Node, kind: Keys) -> Keys:
    """Of a DefaultAlarm. XTCE has five levels and we have two: the other three stay unread, and so are named."""
    limits: Keys = {}
    if ranges := alarm.find("StaticAlarmRanges"):
        if ranges.get("rangeForm", "outside") != "outside":
            raise Uncarried(ranges, "an alarm inside a range is not supported")
        is_whole = kind["type"][0] in "ui" and not kind.keys() & {"calibration", "formula"}
        for each in ranges.all(*_LEVELS):
            for side, end, step in (("low", "min", 1), ("high", "max", -1)):
                key = f"{_LEVELS[each.tag]}_{side}"
                if each.get(f"{end}Inclusive"):
                    limits[key] = each.number(f"{end}Inclusive")
                elif each.get(f"{end}Exclusive"):
                    bound = each.number(f"{end}Exclusive")
                    limits[key] = bound + step if is_whole and bound == int(bound) else bound
                    if not is_whole:
                        catalogue.omit(each, f"a value of exactly {bound} raises no alarm, though {end}Exclusive would")
    for each in alarm.below("EnumerationAlarmList"):
        level, label = each.get("alarmLevel"), each.get("enumerationLabel") or each.get("enumerationValue")
        numbers = [int(number) for number, text in kind.get("labels", {}).items() if text == label]
        if level in _LEVELS.values() and numbers:
            limits[f"{level}_values"] = limits.get(f"{level}_values", []) + numbers
        elif level != "normal":
            catalogue.omit(each, f"the alarm of level {level[:20]} for {label[:40]!r} is left out")
    if limits and (violations := alarm.whole("minViolations", 1)) > 1:
        limits["persistence"] = violations
    return limits
