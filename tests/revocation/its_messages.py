"""CAMs and DENMs as a station would send them."""

from pycrate_asn1dir import ITS_CAM_2, ITS_DENM_3


def _position(north, east):
    ellipse = {"semiMajorConfidence": 1, "semiMinorConfidence": 1, "semiMajorOrientation": 0}
    return {
        "latitude": round(north * 1e7),
        "longitude": round(east * 1e7),
        "positionConfidenceEllipse": ellipse,
        "altitude": {"altitudeValue": 0, "altitudeConfidence": "unavailable"},
    }


def _path(steps):
    return [
        {"pathPosition": {"deltaLatitude": north, "deltaLongitude": east, "deltaAltitude": 0}}
        for north, east in steps
    ]


def cam(north=48.0, east=11.0, speed=1389, heading=900, steps=((0, -3000), (-900, -2500))):
    moving = {
        "heading": {"headingValue": heading, "headingConfidence": 1},
        "speed": {"speedValue": speed, "speedConfidence": 1},
        "driveDirection": "forward",
        "vehicleLength": {
            "vehicleLengthValue": 42,
            "vehicleLengthConfidenceIndication": "unavailable",
        },
        "vehicleWidth": 18,
        "longitudinalAcceleration": {
            "longitudinalAccelerationValue": 0,
            "longitudinalAccelerationConfidence": 1,
        },
        "curvature": {"curvatureValue": 0, "curvatureConfidence": "unavailable"},
        "curvatureCalculationMode": "unavailable",
        "yawRate": {"yawRateValue": 0, "yawRateConfidence": "unavailable"},
    }
    slow = {"vehicleRole": "emergency", "exteriorLights": (0, 8), "pathHistory": _path(steps)}
    parameters = {
        "basicContainer": {"stationType": 5, "referencePosition": _position(north, east)},
        "highFrequencyContainer": ("basicVehicleContainerHighFrequency", moving),
        "lowFrequencyContainer": ("basicVehicleContainerLowFrequency", slow),
    }
    header = {"protocolVersion": 2, "messageID": 2, "stationID": 7}
    body = {"generationDeltaTime": 0, "camParameters": parameters}
    return ITS_CAM_2.CAM_PDU_Descriptions.CAM.to_uper({"header": header, "cam": body})


def denm(north=48.0, east=11.0, cause=(6, 5)):
    time = 410_313_605_000  # 2017-01-01, thirteen years and five leap seconds after 2004
    body = {
        "management": {
            "actionID": {"originatingStationID": 7, "sequenceNumber": 1},
            "detectionTime": time,
            "referenceTime": time + 1500,
            "eventPosition": _position(north, east),
            "stationType": 8,
        },
        "situation": {
            "informationQuality": 1,
            "eventType": dict(zip(("causeCode", "subCauseCode"), cause, strict=True)),
        },
        "location": {"traces": [_path([(2000, 0), (2000, 1500)])]},
    }
    header = {"protocolVersion": 2, "messageID": 1, "stationID": 7}
    return ITS_DENM_3.DENM_PDU_Descriptions.DENM.to_uper({"header": header, "denm": body})


def geobroadcast(message):
    """With a common header, an area's extended header, and BTP-B to the port of DENMs."""
    packet = (2002).to_bytes(2) + bytes(2) + message
    return b"\x20\x40\x00\x80" + len(packet).to_bytes(2) + b"\x0a\x00" + bytes(44) + packet
