"""Every topic and metric: the daemon's own, and those of its extensions."""

from groundstation.daemon.base import publisher as publisher
from groundstation.daemon.extension import extension_types
from groundstation.daemon.outlets import metrics

TOPICS, METRICS = dict(publisher.TOPICS), dict(metrics.METRICS)
for extension in extension_types():
    TOPICS |= extension.topics
    METRICS |= extension.metrics
