"""A problem's scenarios at many points, on this machine's cores or on a cluster. Private to mpcgen.

`command.py` sends batches of points to this machine's cores or to a Dask cluster (`places.py`). Either way they run in
worker processes (`crew.py`, `worker.py`), so a point that crashes takes nothing else with it. The user's function
travels as a pickle that carries its code (`shipping.py`). Points with the same controller share a build
(`controllers.py`). Rows and envelopes go into an SQLite file (`journal.py`), so memory stays flat and an interrupted
sweep resumes.
"""
