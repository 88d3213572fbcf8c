"""Drivers that speak the instruments' wire protocols. None has met a real instrument.

Each driver ran against another project's stand-in, and other projects' clients read our `mocks`:

    Model                  The driver ran against                    Our mock was read by
    Siglent SDS800X HD     scpi-instrument-control's mock            scpi-instrument-control
    Rigol DHO800           An owner's preamble only                  LabMCP, in bytes only
    Rigol DS1000Z          LabMCP's simulator, an owner's preamble   LabMCP
    Rigol DP800            LabMCP's simulator                        LabMCP
    Siglent SPD1000X       LabMCP's simulator                        PyMeasure, LabMCP
    Siglent SPD3303X       LabMCP's simulator                        LabMCP
    Waveshare relay board  pymodbus's server, with no timed pulse    pymodbus

The DHO800's driver was written from Rigol's guide. The other makers' manuals were seen only as
other projects quote them. The tests fill in what those stand-ins lack, such as Siglent's arming and
forced trigger.
"""
