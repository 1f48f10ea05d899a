"""Dynamic identification from logs of joint positions and torques."""

from kinegen.runtime.identification.api import identify, identify_payload
from kinegen.runtime.identification.payload import Payload
from kinegen.runtime.identification.result import Identification

__all__ = ["Identification", "Payload", "identify", "identify_payload"]
