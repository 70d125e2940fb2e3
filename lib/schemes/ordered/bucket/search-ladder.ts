// The search ladder (§3.2.2). An operation reaches a node and its buddy from the client or from both parents. Each
// answers it or passes it on to both children, once, and tells the other by a cross message.

import { dataSite, locationOf } from '../../../cluster';
import { problemWith, refused, resultOf, whyUnordered } from '../../../commands';
import type { Requester } from '../../../engine';
import { invalidArgument, messageOf, required } from '../../../errors';
import { MAX_CLIENT_ID_BYTES } from '../../../limits';
import {
  type BucketBatch,
  type Cross,
  type DescendRequest,
  type DescendResponse,
  type Operation,
  type Result,
  ResultCode,
  Rung,
} from '../../../messages';
import { TreeNodeRpc } from '../../../rpc/services';
import { coalesced } from '../../../runtime';
import {
  actsAsLeaf,
  childFor,
  firstAndSecond,
  hasKey,
  isVerdict,
  leafOf,
  leavesBelow,
  mergeVerdicts,
  type TreeNode,
} from '../tree';
import type { Uses } from './holding';
import type { Answerer, Leaves } from './leaves';
import type { OutgoingStreams } from './outgoing-streams';
import { FROM_ABOVE, FROM_BUDDY, FROM_CLIENT, FROM_LEFT_PARENT, FROM_RIGHT_PARENT, type Tag, Tags } from './tags';

/** Keys that come in order make the tree a chain. A client that is further behind is only told where to go. */
const MAX_RUNGS = 3;
const MAX_CALLS_IN_FLIGHT = 256;
/** The most bytes of values in one answer to a parent, and the largest value that a tag keeps for a second sender. */
const MAX_ANSWER_BYTES = 8 * 1024 * 1024;
const MAX_TAGGED_BYTES = 4096;
const NO_BYTES = Buffer.alloc(0);
const NOTHING = (): void => {};

type Tagged = [operation: Operation, tag: Tag];

export class SearchLadder {
  readonly tags: Tags;
  private callsInFlight = 0;
  /** The nodes that each client's stream has just been told of. One message may have thousands of batches for one. */
  private readonly adjusted = new Map<Requester['adjust'], Set<number>>();
  private readonly forgetAdjustedSoon: () => void;

  constructor(
    private readonly bucket: Uses<'holding'>,
    private readonly leaves: Leaves,
    private readonly outgoing: OutgoingStreams,
  ) {
    this.tags = new Tags((count) => bucket.host.metrics.expiredTags.inc(count));
    this.forgetAdjustedSoon = coalesced(bucket.clock, () => this.adjusted.clear());
  }

  fromClient(requester: Requester): void {
    const { batch } = requester;
    const node = this.nodeOf(batch);
    if (node !== undefined && !actsAsLeaf(node)) this.adjust(requester, node);
    this.arrive(batch, FROM_CLIENT, { reply: requester.reply, hasRoom: () => requester.hasRoom(NOTHING) });
  }

  async fromNode({ envelope, from, batch: given }: DescendRequest): Promise<DescendResponse> {
    const batch = required(given, 'the batch');
    await this.bucket.whenReady(envelope?.version ?? 0);
    if (from === Rung.BUDDY || from === Rung.BUDDY_FORWARDED) {
      this.fromInnerBuddy(batch, from === Rung.BUDDY_FORWARDED);
      return { results: [] };
    }
    const operations = batch.operations.map((operation, tag) => ({ ...operation, tag }));
    const results: Result[] = [];
    let [bytes, answered] = [0, 0];
    await new Promise<void>((resolve) => {
      const reply = (result: Result): void => {
        const fits = bytes < MAX_ANSWER_BYTES || result.value.length === 0;
        const answer = fits ? result : refused(result.tag, this.bucket, 'too many large reads at once');
        bytes += result.value.length;
        results[result.tag] = answer.buckets.length > 0 ? answer : { ...answer, buckets: [this.bucket.number] };
        if (++answered === operations.length) resolve();
      };
      if (operations.length === 0) resolve();
      const sender = from === Rung.LEFT_PARENT ? FROM_LEFT_PARENT : FROM_RIGHT_PARENT;
      this.arrive({ ...batch, operations }, sender, { reply, hasRoom: () => bytes < MAX_ANSWER_BYTES });
    });
    return { results };
  }

  fromLeafBuddy({ clientId, node, sequences }: Cross): void {
    const note = this.tags.at(clientId, node);
    for (const sequence of sequences) note(sequence, FROM_BUDDY);
  }

  private nodeOf({ treeNode }: BucketBatch): TreeNode | undefined {
    const node = this.bucket.holding.tree.find(treeNode);
    return node?.buckets.includes(this.bucket.number) ? node : undefined;
  }

  private arrive(batch: BucketBatch, sender: number, answerer: Answerer): void {
    const node = this.nodeOf(batch);
    const valid = batch.operations.filter((operation) => {
      const refusal = this.refusalOf(batch, node, operation);
      if (refusal !== undefined) answerer.reply(refusal);
      return refusal === undefined;
    });
    if (node === undefined || valid.length === 0) return;
    const note = this.tags.at(batch.clientId, node.id);
    const fresh: Tagged[] = [];
    const tags = valid.map((operation) => {
      const [tag, earlier] = note(operation.sequence, sender);
      if ((earlier & FROM_ABOVE) === 0) fresh.push([operation, tag]);
      return tag;
    });
    if (actsAsLeaf(node)) {
      this.leaves.execute(node, valid, answerer);
      const sequences = fresh.map(([{ sequence }]) => sequence);
      if (fresh.length > 0)
        this.outgoing.to(this.buddyAt(node))?.addCross({ clientId: batch.clientId, node: node.id, sequences });
      return;
    }
    this.passOn(node, batch, fresh, sender === FROM_CLIENT);
    for (const [position, { tag }] of valid.entries()) {
      const answer = tags[position].answer ?? Promise.resolve(refused(tag, this.bucket, 'its leaf has split'));
      void answer.then((result) => answerer.reply({ ...result, tag }));
    }
  }

  private refusalOf({ clientId }: BucketBatch, node: TreeNode | undefined, operation: Operation): Result | undefined {
    const { tag, key } = operation;
    const problem = problemWith(operation) ?? whyUnordered(operation);
    if (problem !== undefined) return resultOf(tag, ResultCode.INVALID, problem);
    if (clientId.length > MAX_CLIENT_ID_BYTES) return resultOf(tag, ResultCode.INVALID, 'the client id is too long');
    if (node === undefined) return refused(tag, this.bucket, 'it does not know of that leaf');
    return hasKey(node, key)
      ? undefined
      : resultOf(tag, ResultCode.INVALID, `the key is not below node ${node.id} of the tree`);
  }

  private passOn(node: TreeNode, batch: BucketBatch, fresh: Tagged[], isFromClient: boolean): void {
    const { tree } = this.bucket.holding;
    const isNear = ([{ key }]: Tagged): boolean => !isFromClient || tree.leafFor(key).depth <= node.depth + MAX_RUNGS;
    // The client is then only told where to go, and the buddy's tags expire.
    if (this.callsInFlight >= MAX_CALLS_IN_FLIGHT) return;
    const going = fresh.filter((it) => it[1].answer === undefined && isNear(it));
    const isGoing = new Set(going);
    const staying = fresh
      .filter((it) => !isGoing.has(it))
      .map(([operation, tag]): Tagged => [{ ...operation, value: NO_BYTES }, tag]);
    this.forward(node, batch, going);
    for (const [from, tagged] of [
      [Rung.BUDDY_FORWARDED, going],
      [Rung.BUDDY, staying],
    ] as const) {
      if (tagged.length > 0) this.call(this.buddyAt(node), from, node, batch, tagged).catch(NOTHING);
    }
  }

  /** The children expect each operation from both parents, also from one that has answered it as a leaf. */
  private fromInnerBuddy(batch: BucketBatch, wasForwarded: boolean): void {
    const node = this.nodeOf(batch);
    if (node === undefined || batch.operations.some((it) => this.refusalOf(batch, node, it)))
      throw invalidArgument('malformed cross message');
    const note = this.tags.at(batch.clientId, node.id);
    const tagged = batch.operations.map((operation): Tagged => [operation, note(operation.sequence, FROM_BUDDY)[0]]);
    if (wasForwarded && this.callsInFlight < MAX_CALLS_IN_FLIGHT)
      this.forward(
        node,
        batch,
        tagged.filter(([, tag]) => tag.answer === undefined),
      );
  }

  private forward(node: TreeNode, batch: BucketBatch, tagged: Tagged[]): void {
    const { bucket } = this;
    const from = node.buckets[0] === bucket.number ? Rung.LEFT_PARENT : Rung.RIGHT_PARENT;
    for (const child of node.children ?? []) {
      const own = tagged.filter(([{ key }]) => childFor(node, key) === child);
      if (own.length === 0) continue;
      bucket.host.metrics.forwards.inc(own.length);
      const calls = child.buckets.map((bucket) => this.call(bucket, from, child, batch, own));
      const answers = firstAndSecond(bucket.clock, calls, ({ results }) => results.every(isVerdict));
      for (const [position, [operation, tag]] of own.entries()) {
        tag.answer = answers.then((ended) => {
          const result = answerAmong(operation, position, ended);
          // Whoever comes after this is only too late for a value that is large.
          if (result.value.length > MAX_TAGGED_BYTES)
            tag.answer = Promise.resolve(refused(0, this.bucket, 'its leaf has split'));
          return result;
        });
      }
    }
  }

  private async call(
    holder: number,
    from: Rung,
    node: TreeNode,
    batch: BucketBatch,
    tagged: Tagged[],
  ): Promise<DescendResponse> {
    const { bucket } = this;
    const peer = dataSite(bucket.site.table, holder);
    const sent = { ...batch, bucket: undefined, treeNode: node.id, operations: tagged.map(([operation]) => operation) };
    this.callsInFlight++;
    try {
      return await bucket.host.call(peer.placement, TreeNodeRpc.descend, {
        envelope: bucket.envelopeTo(peer),
        from,
        batch: sent,
      });
    } finally {
      this.callsInFlight--;
    }
  }

  private buddyAt({ buckets }: TreeNode): number {
    return buckets[0] === this.bucket.number ? buckets[1] : buckets[0];
  }

  /** The lazy update of §5.2. */
  private adjust(requester: Requester, node: TreeNode): void {
    const { host, site } = this.bucket;
    const { table } = site;
    const told = this.adjusted.get(requester.adjust) ?? new Set();
    if (told.has(node.id)) return;
    this.adjusted.set(requester.adjust, told.add(node.id));
    this.forgetAdjustedSoon();
    const leaves = leavesBelow(node).map((leaf) => leafOf(host.state, table, leaf));
    const locations = [...new Set(leaves.flatMap(({ buckets }) => buckets))].map((it) =>
      locationOf(host.state, table, it),
    );
    host.metrics.imageAdjustments.inc();
    requester.adjust({ tableId: table.id, bucket: this.bucket.number, level: 0, treeNode: node.id, leaves, locations });
  }
}

/** A refusal stands only if both children give it. */
function answerAmong(
  { kind, tag }: Operation,
  position: number,
  ended: PromiseSettledResult<DescendResponse>[],
): Result {
  const results = ended.map((it) => {
    const result = it.status === 'fulfilled' ? it.value.results[position] : undefined;
    return (
      result ?? resultOf(tag, ResultCode.UNAVAILABLE, it.status === 'rejected' ? messageOf(it.reason) : 'no answer')
    );
  });
  const verdicts = results.filter(isVerdict);
  if (verdicts.length > 0) return verdicts.reduce((left, right) => mergeVerdicts(kind, left, right));
  return results.find(({ code }) => code === ResultCode.UNAVAILABLE) ?? results[0];
}
