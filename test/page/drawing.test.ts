// The real page in Chromium, given statuses that a test cluster is too small or too well-behaved to have.
import { unavailable } from '../../dist/lib/errors';
import { BucketStatus } from '../../lib/messages';
import { waitFor } from '../support/wait-for';
import { launchBrowser } from './browser';
import { bucketLabels, keepScreenshot, madeUpStatus, openPage, serveStatus, waitForText } from './support';

let browser;
let server;
let page;
let mishaps;
let getStatus;

beforeAll(async () => {
  browser = await launchBrowser();
});
afterAll(() => browser?.close());
afterEach(async () => {
  await page?.close();
  await server?.close();
  expect(mishaps).toEqual([]);
});

async function show(status, options = {}) {
  getStatus = () => status;
  server = await serveStatus(() => getStatus());
  ({ page, mishaps } = await openPage(browser, server.url, options));
  await page.locator('#tables .table').first().waitFor();
}

const bucketOf = (status, index) => status.tables[0].buckets.find((it) => it.kind === 'data' && it.index === index);
const cellOf = (index) => page.locator(`[aria-label^="Data bucket ${index} of"]`);
const focused = () => page.evaluate(() => document.activeElement.getAttribute('aria-label'));
const overflowsSideways = () => page.evaluate(() => document.documentElement.scrollWidth > innerWidth);

test('500 buckets fit on a screen, and on a phone nothing is cut off or overlaps', async () => {
  const status = { ...madeUpStatus(400, 125), healthy: false };
  Object.assign(bucketOf(status, 390), { state: 'rebuilding', progress: 0.29 });
  Object.assign(bucketOf(status, 144), { state: 'splitting' });
  Object.assign(bucketOf(status, 37), { state: 'degraded', node: '' });
  await show(status, { viewport: { width: 1920, height: 1080 } });
  const labels = await bucketLabels(page, 'orders');
  expect(labels).toHaveLength(500);
  expect(labels.filter((label) => label.includes('split pointer'))).toEqual([
    expect.stringMatching(/^Data bucket 144 /),
  ]);
  await waitForText(page, '.activities', /bucket 37 degraded.*bucket 390 rebuilding 29%.*144 splitting/s);
  await waitForText(page, '.figures', /144 of 256.*144 → 400/s);

  const measure = () =>
    page.locator('#tables [role=option]').evaluateAll((cells) => {
      const boxes = cells.map((cell) => cell.getBoundingClientRect());
      const meet = (a, b) => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
      const names = cells.map((cell) => cell.querySelector('b'));
      return {
        bottom: Math.max(...boxes.map((box) => box.bottom)),
        tooSmall: boxes.filter((box) => box.width < 24 || box.height < 24).length,
        overlapping: boxes.filter((box) => boxes.some((other) => meet(box, other))).length,
        cutOff: names.filter((name) => name.scrollWidth > name.clientWidth).length,
      };
    });
  const readable = { tooSmall: 0, overlapping: 0, cutOff: 0 };
  const wide = await measure();
  await keepScreenshot(page, '500-buckets');
  expect(wide).toMatchObject(readable);
  expect(wide.bottom).toBeLessThan(1080);
  await page.setViewportSize({ width: 320, height: 640 });
  expect([await measure(), await overflowsSideways()]).toMatchObject([readable, false]);
});

test('a table with the scheme "group" counts from its first group, and has its parity file apart', async () => {
  const status = madeUpStatus(7);
  const [table] = status.tables;
  const data = table.buckets
    .filter(({ kind }) => kind === 'data')
    .map((it) => ({ ...it, group: Math.floor(it.index / 3) }));
  const parity = [0, 1].map((index) =>
    BucketStatus.create({ kind: 'parity', index, group: index, node: 'node-9', state: 'ready' }),
  );
  Object.assign(table.options, { scheme: 'group', groupSize: 3 });
  Object.assign(table, { level: 1, splitPointer: 1, tolerableLosses: 1, buckets: [...data, ...parity] });
  await show(status);
  const boxes = () => page.locator('#tables .group').evaluateAll((all) => all.map((it) => it.ariaLabel));
  expect(await boxes()).toEqual(['Group 0', 'Group 1', 'Group 2', 'Parity file']);
  await waitForText(page, '.figures', /1 of 6.*1 → 7.*any one lane/s);
  await cellOf(6).click();
  await waitForText(page, '#inspector', /lane 0.*6 modulo 12/s);
  await cellOf(5).click();
  await waitForText(page, '#inspector', /lane 2.*5 modulo 6/s);

  for (const bucket of parity) Object.assign(bucket, { state: 'missing', node: '' });
  table.tolerableLosses = 0;
  await waitForText(page, '.figures', /no other lane/);
  await waitForText(page, '.activities', /P1 of the parity file missing/);
  expect((await boxes()).at(-1)).toBe('Parity file, 2 out');
});

describe('an ordered table', () => {
  /** Leaf i is on the buckets i and i + 1. */
  function orderedStatus(lowestKeys) {
    const status = madeUpStatus(1, 3);
    const buckets = lowestKeys.flatMap((key, group) =>
      [group, group + 1].map((index) => {
        const place = { kind: 'leaf', index, group, node: `node-${index % 3}`, fromKey: Buffer.from(key) };
        return BucketStatus.create({ ...place, state: 'ready', records: 500, bytes: 2 ** 20 });
      }),
    );
    Object.assign(status.tables[0].options, { scheme: 'ordered', groupSize: 1 });
    Object.assign(status.tables[0], { records: 500 * lowestKeys.length, buckets });
    return status;
  }
  const boxes = () => page.locator('#tables .group').evaluateAll((all) => all.map((it) => it.ariaLabel));
  const copyOf = (bucket, leaf) => page.locator(`[aria-label^="Bucket ${bucket} of leaf ${leaf},"]`);

  test('has no parity in its legend, until there is a hash table too', async () => {
    const status = orderedStatus(['', 'n']);
    await show(status);
    await waitForText(page, '#legend', /over capacity/);
    expect(await page.locator('#legend').innerHTML()).not.toMatch(/parity|pointer/i);
    status.tables.push({ ...madeUpStatus(2).tables[0], name: 'hashed' });
    await waitForText(page, '#legend', /parity\s+split pointer/);
  });

  test('has leaves with two copies, which count once', async () => {
    const status = orderedStatus(['', 'g', 'n', 't']);
    await show(status);
    await waitForText(page, '.figures', /^Records\s+2,000\s+Data\s+4 MiB\s+Mean fill\s+50%\s+Leaves\s+4$/);
    await waitForText(page, '.activities', /^5 buckets, all ready$/);
    await waitForText(page, '#nodes', /node-0\s+2 buckets.*node-1\s+2 buckets.*node-2\s+1 bucket\b/s);
    expect(await page.locator('#tables').innerText()).not.toMatch(/group|parity|pointer|level/i);
    expect(await page.locator('#tables :is(.pointer, .vacant, .parity)').count()).toBe(0);
    await copyOf(2, 1).click();
    await waitForText(page, '#inspector', /Bucket 2 of leaf 1.*500 records.*keys from "g" to before "n"/s);

    const { buckets } = status.tables[0];
    Object.assign(buckets[0], { state: 'catching up', records: 1, bytes: 1 });
    status.healthy = false;
    await waitForText(page, '#headline', /Catching up/);
    await waitForText(page, '.activities', /bucket 0 of leaf 0 catching up/);
    Object.assign(buckets[2], { state: 'rebuilding', progress: 0.5, records: 1, bytes: 1 });
    for (const copy of buckets.slice(4, 6)) copy.state = 'splitting';
    for (const copy of buckets.slice(6)) Object.assign(copy, { state: 'lost', node: '', records: 0, bytes: 0 });
    buckets.splice(6, 0, { ...buckets[4], index: 5, state: 'unavailable' });
    await waitForText(page, '.figures', /Data\s+3 MiB\s+Mean fill\s+50%\s+Leaves\s+4$/);
    expect(await boxes()).toEqual([
      'Leaf 0, from the start, can lose 1',
      'Leaf 1, from "g", 1 out, can lose 0',
      'Leaf 2, from "n", can lose 1',
      'Leaf 3, from "t", 2 out',
    ]);
    await copyOf(4, 3).click();
    await waitForText(page, '#inspector', /lost: both copies are gone.*keys from "t" to the end/s);
    await keepScreenshot(page, 'ordered-states');
  });

  test('shows hostile keys escaped and shortened, in large cells and in small', async () => {
    const shown = [
      ['', 'the start'],
      [[0, 10, 255], '"\\x00\\x0a\\xff"'],
      ['"\\x00', '"\\"\\\\x00"'],
      ['<img src=x>', '"<img src=x>"'],
      [`start${'W'.repeat(4000)}the end`, '"start…WWWthe end"'],
      ['\u202eabc', '"\\xe2\\x80\\xaeabc"'],
      [Buffer.alloc(4096, 255), '"\\xff…\\xff\\xff"'],
    ];
    const keys = shown.map(([key]) => key);
    await show(orderedStatus(keys));
    expect(await page.locator('.lowest-key').allInnerTexts()).toEqual(shown.map(([, text]) => text));
    await copyOf(4, 4).click();
    await waitForText(page, '#inspector', /keys from "startW{21}…W{46}the end" to before/);
    await keepScreenshot(page, 'ordered-keys');
    getStatus = () => orderedStatus([...keys, ...Array.from({ length: 60 }, (_, at) => `2026-03-01T10:${at}`)]);
    await page.locator('.map.small').waitFor();
    await keepScreenshot(page, 'ordered-small');
    await page.setViewportSize({ width: 320, height: 640 });
    expect([await page.locator('main img').count(), await overflowsSideways()]).toEqual([0, false]);
  });
});

describe('with a bucket in every state', () => {
  const states = ['splitting', 'filling', 'moving', 'merging', 'rebuilding', 'degraded', 'unavailable', 'lost'];
  const status = madeUpStatus(22);
  for (const [place, state] of states.entries()) Object.assign(bucketOf(status, 2 * place), { state, progress: 0.4 });
  status.tables[0].buckets.push(BucketStatus.create({ kind: 'parity', index: 1, group: 5, state: 'missing' }));
  status.nodes[2].state = 'down';
  status.nodes[5].state = 'down';
  status.nodes[6].draining = true;
  Object.assign(status, {
    healthy: false,
    voting: { mode: 'tmr', mismatches: 3, replacements: 1 },
    problems: ['node-1 does not answer'],
    warnings: ['scaling is paused'],
    events: [
      { version: 5, atMs: 1e12, kind: 'Split', message: 'the older one', warning: false },
      { version: 6, atMs: 1e12, kind: 'NodeDown', message: 'the newer one', warning: true },
    ],
  });

  test('each has a sign and a name of its own, and the rest of the status is there', async () => {
    await show(status);
    const signs = await page.locator('#tables [role=option] .sign').allInnerTexts();
    expect(new Set(signs).size).toBe(states.length + 1);
    const labels = (await bucketLabels(page, 'orders')).join('\n');
    for (const state of [...states, 'missing']) expect(labels).toContain(`, ${state}`);
    expect(await cellOf(1).getAttribute('aria-label')).toBe(
      'Data bucket 1 of group 0, ready, on node-1, 48% full, 487 records, 40 MiB',
    );
    expect(await cellOf(1).evaluate((cell) => cell.style.getPropertyValue('--part'))).toBe('0.487');
    const groups = await page.locator('#tables .group').evaluateAll((all) => all.map((it) => it.ariaLabel));
    expect(groups).toEqual([
      'Group 0, can lose 1',
      'Group 1, can lose 1',
      'Group 2, 2 out',
      'Group 3, 2 out',
      'Group 4, can lose 1',
      'Group 5, 1 out, can lose 1',
    ]);
    expect(await page.title()).toBe('Data lost · lhstar');
    await waitForText(page, '#overview', /10 of 11\s+Spares\s+1\b.*third decided.*2 down.*3 mismatches · 1 replaced/s);
    await waitForText(page, '#problems', /node-1 does not answer.*Warnings.*scaling is paused/s);
    await waitForText(page, '#events', /NodeDown.*the newer one.*Split.*the older one/s);
  });

  test('text has a contrast of 4.5 to 1, in light and in dark', async () => {
    await show(status, { reducedMotion: 'reduce' });
    const backgrounds = [];
    for (const colorScheme of ['light', 'dark']) {
      await page.emulateMedia({ colorScheme });
      await keepScreenshot(page, `states-${colorScheme}`);
      backgrounds.push(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
      expect(await page.evaluate(faintTexts)).toEqual([]);
    }
    expect(backgrounds[0]).not.toBe(backgrounds[1]);
    await page.locator('h1').evaluate((heading) => heading.style.setProperty('color', '#444'));
    expect(await page.evaluate(faintTexts)).toEqual(['lhstar']);
    await page.setViewportSize({ width: 360, height: 640 });
    await keepScreenshot(page, 'states-narrow');
    expect(await overflowsSideways()).toBe(false);
  });
});

/** Runs in the page. Text in a cell is judged against the fill too. */
function faintTexts() {
  const canvas = new OffscreenCanvas(1, 1).getContext('2d', { willReadFrequently: true });
  const luminance = (colour) => {
    canvas.fillStyle = colour;
    canvas.fillRect(0, 0, 1, 1);
    const linear = (part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4);
    const [red, green, blue] = [...canvas.getImageData(0, 0, 1, 1).data].map((byte) => linear(byte / 255));
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
  };
  const clear = 'rgba(0, 0, 0, 0)';
  const behind = (node) => {
    const colour = getComputedStyle(node).backgroundColor;
    return colour === clear ? behind(node.parentElement) : colour;
  };
  const isFaint = (node) => {
    const tank = node.matches('.cell > :not(.sign)') && node.parentElement.querySelector('.tank');
    const fill = tank ? getComputedStyle(tank, '::before').backgroundColor : clear;
    const ratios = [behind(node), fill]
      .filter((colour) => colour !== clear)
      .map((colour) => luminance(colour) / luminance(getComputedStyle(node).color));
    return ratios.some((ratio) => Math.max(ratio, 1 / ratio) < 4.5);
  };
  return [...document.querySelectorAll('body *')]
    .filter((node) => node.checkVisibility() && [...node.childNodes].some((it) => it instanceof Text && it.data.trim()))
    .filter(isFaint)
    .map((node) => node.textContent);
}

test('hostile names and unknown words are shown as text', async () => {
  const hostile = `<img src=x onerror="alert(1)"></section><script>alert(2)</script>'${'W'.repeat(200)}`;
  const status = madeUpStatus(3);
  const [table] = status.tables;
  table.name = hostile;
  Object.assign(table.buckets[0], { state: 'constructor', node: hostile });
  Object.assign(table.buckets[1], { kind: 'twig', state: '<b>odd</b>' });
  Object.assign(status.nodes[4], { id: hostile, machine: hostile, role: 'witness' });
  Object.assign(status, {
    clusterId: '<i>id',
    voting: { ...status.voting, mode: '__proto__' },
    problems: [hostile],
    warnings: [hostile],
  });
  status.events = [{ version: 1, atMs: 0, kind: '<u>Novel', message: hostile, warning: false }];
  await show(status);
  await cellOf(0).click();
  expect(await page.locator('#tables h2').textContent()).toBe(hostile);
  for (const id of ['#problems', '#events', '#nodes', '#inspector']) {
    expect(await page.locator(id).textContent()).toContain(hostile);
  }
  await waitForText(page, '.activities', /bucket 0 constructor.*twig 1 <b>odd<\/b>/s);
  await waitForText(page, 'main', /__proto__.*witness.*<u>Novel/s);
  expect(await page.locator('#tables .group').getAttribute('aria-label')).toBe('Group 0');
  expect(await page.locator('main img, main script, main u').count()).toBe(0);
  await keepScreenshot(page, 'hostile');
  expect(await overflowsSideways()).toBe(false);

  // Were a later change to write markup, the browser would refuse it.
  await expect(page.evaluate(() => document.body.insertAdjacentHTML('beforeend', '<p>'))).rejects.toThrow(/Trusted/);
  await waitFor('the browser to complain', () => mishaps.length > 0);
  mishaps = [];
});

test('the keyboard walks the map, and keeps its place through updates', async () => {
  await show(madeUpStatus(22), { viewport: { width: 420, height: 800 } });
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
    return focused();
  };
  expect(await press('Tab', 'Tab')).toMatch(/^Data bucket 0 /);
  expect(await press('End')).toMatch(/^Parity bucket 0 of group 5/);
  expect(await press('Home', 'ArrowRight', 'ArrowDown', 'ArrowDown', 'ArrowUp')).toMatch(/^Data bucket 5 /);
  await waitForText(page, '#inspector', /on node-6.*end in binary 00101 · zone z0, machine m0/);
  const related = await page.locator('[data-related]').evaluateAll((all) => all.map((it) => it.ariaLabel));
  expect(related).toEqual([/^Data bucket 13 /, /^Data bucket 21 /, /^node-6, 3 buckets/].map(expect.stringMatching));

  const next = madeUpStatus(23);
  next.tables.unshift({ ...madeUpStatus(1).tables[0], name: 'first' });
  getStatus = () => next;
  await cellOf(22).waitFor();
  expect(await focused()).toMatch(/^Data bucket 5 /);
  expect(await press('Tab')).toMatch(/^node-0, /);
  await press('Escape');
  expect(await page.locator('#inspector').innerText()).toBe('');
});

test('it says when the gateway fails, falls silent or has gone, and goes on when it is back', async () => {
  const status = madeUpStatus(4);
  await show(status);
  getStatus = () => Promise.reject(unavailable('too busy'));
  await waitForText(page, '#silence', /no status: too busy\. The map is from \d\d:\d\d:\d\d and may be out of date/);
  expect([await page.title(), (await bucketLabels(page, 'orders')).length]).toEqual(['No answer · lhstar', 5]);
  await keepScreenshot(page, 'no-answer');
  getStatus = () => new Promise(() => {});
  await waitForText(page, '#silence', /nothing came for 6 s/);
  await server.close();
  await waitForText(page, '#silence', /the connection failed/);
  server = await serveStatus(() => status, {}, new URL(server.url).host);
  await waitForText(page, '#headline', /Healthy/);
  expect(await page.locator('#silence').innerText()).toBe('');
});

test('a paused page asks for nothing', async () => {
  await show(madeUpStatus(4));
  await page.clock.install();
  await page.getByRole('button', { name: 'Pause' }).click();
  await waitForText(page, '#headline', /Paused/);
  await page.evaluate(() => {
    const { fetch } = window;
    window.requests = 0;
    window.fetch = (...args) => ++window.requests && fetch(...args);
  });
  await page.clock.runFor(60_000);
  expect(await page.evaluate(() => window.requests)).toBe(0);
  getStatus = () => madeUpStatus(5);
  await page.getByRole('button', { name: 'Resume' }).click();
  expect(await page.evaluate(() => window.requests)).toBeGreaterThan(0);
  await cellOf(4).waitFor();
});

test('it does not take a token over plain HTTP, even if a proxy asks for one', async () => {
  await show(madeUpStatus(4));
  await page.route('**/status.json', (route) => route.fulfill({ status: 401, body: 'this cluster takes a token' }));
  await waitForText(page, '#silence', /takes a token, and this page is not HTTPS/);
  expect(await page.locator('#token').isVisible()).toBe(false);
});
