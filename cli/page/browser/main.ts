// Keeps asking for the status, and handles the controls.
import { byId } from './dom.js';
import { type Answer, askGateway } from './gateway.js';
import { watchSelection } from './selection.js';
import { draw, type Known } from './view.js';

/** From one answer to the next request, so that requests never pile up at a slow gateway. */
const POLL_MS = 500;
const RETRY_MS = 1500;

const known: Known = {};
const tokenField = byId<HTMLInputElement>('token');
let timer: number | undefined;
let round = 0;

/** Makes a change, and starts asking afresh. An answer to an earlier request, perhaps with another token, is dropped. */
function restart(change: Known = {}): void {
  Object.assign(known, change);
  clearTimeout(timer);
  draw(known);
  void poll(++round);
}

async function poll(ownRound: number): Promise<void> {
  if (known.isPaused || known.refusal !== undefined || document.hidden) return;
  const answer = await askGateway(known.token);
  if (ownRound !== round) return;
  timer = setTimeout(() => poll(ownRound), answer.kind === 'status' ? POLL_MS : RETRY_MS);
  Object.assign(known, lessonOf(answer));
  draw(known);
  if (known.refusal !== undefined) tokenField.focus();
}

function lessonOf(answer: Answer): Known {
  if (answer.kind === 'status') return { latest: { status: answer.status, atMs: Date.now() }, failure: undefined };
  if (answer.kind === 'failed') return { failure: answer.reason };
  const forgotten = { latest: undefined, token: undefined };
  // The gateway never asks over plain HTTP, but a proxy in front of it might.
  if (location.protocol !== 'https:') return { ...forgotten, failure: 'it takes a token, and this page is not HTTPS' };
  return { ...forgotten, failure: undefined, refusal: answer.reason };
}

byId('sign-in').addEventListener('submit', (event) => {
  event.preventDefault();
  const token = tokenField.value.trim();
  tokenField.value = '';
  // Anything else cannot go in a header.
  restart(/^[!-~]{1,1024}$/.test(token) ? { token, refusal: undefined } : { refusal: 'that is not a token' });
});
byId('forget').addEventListener('click', () => restart({ token: undefined, latest: undefined, isPaused: false }));
byId('pause').addEventListener('click', () => restart({ isPaused: !known.isPaused }));
document.addEventListener('visibilitychange', () => restart());
watchSelection((selectedId) => {
  if (selectedId !== known.selectedId) draw(Object.assign(known, { selectedId }));
});
restart();
