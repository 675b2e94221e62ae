"""`nashnet watch`: a page that shows a run as it happens, or plays a finished one back.

It only reads a run folder, through the code that `verify` uses.

- `server.py`: start here. It serves the page, and answers its two questions in JSON.
- `follower.py`: waits for a run, and verifies it in a thread as its log grows.
- `film.py`: what is kept of that replay: a bounded number of frames, and the verdicts on the way.
- `seeking.py`: reads the records about any event, without those before them.
- `scene.py`: the answers: the run as a whole, and the network at one event.
- `layout.py`: which players are shown, and where they stand.
- `page.html`, `page.css`, `page.js` and `drawing.js`: the page, which needs no other file.
"""
