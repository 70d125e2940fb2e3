// The look that the dashboards share, on Grafana's Foundation SDK.
import * as common from '@grafana/grafana-foundation-sdk/common';
import * as grafana from '@grafana/grafana-foundation-sdk/dashboard';
import { DataqueryBuilder } from '@grafana/grafana-foundation-sdk/prometheus';
import { PanelBuilder as StatBuilder } from '@grafana/grafana-foundation-sdk/stat';
import { PanelBuilder as TimeseriesBuilder } from '@grafana/grafana-foundation-sdk/timeseries';
import { by, PROCESS, Queries } from './promql';

const GRID_WIDTH = 24;
const TAG = 'lhstar';
// biome-ignore lint/suspicious/noTemplateCurlyInString: Grafana fills this in
const DATASOURCE = { type: 'prometheus', uid: '${datasource}' };
const IN_NAMESPACE = 'namespace=~"$namespace"';
const IN_CLUSTER = [IN_NAMESPACE, 'lhstar_cluster=~"$lhstar_cluster"'];

export const picked = new Queries(IN_CLUSTER, '$__rate_interval');

export type Series = [legend: string, expression: string];
export type Panel = StatBuilder | TimeseriesBuilder;
/** A title, and lines of panels. The panels of a line share its width. */
export type Row = [title: string, ...lines: Panel[][]];

/** Two replicas can report for a moment, when one takes over from the other. */
export function clusterGauge(name: string, ...labels: string[]): string {
  return by('max', picked.metric(name), ...labels);
}

export function tableGauge(name: string, ...labels: string[]): string {
  return by('max', picked.metric(`table_${name}`, 'table=~"$table"'), 'table', ...labels);
}

/** In the dashboard's time range. `increase()` extrapolates, and so gives fractions. */
export function countInRange(name: string): string {
  return `round(${new Queries(IN_CLUSTER, '$__range').increase(name)})`;
}

export function perMinute(name: string, ...labels: string[]): string {
  return `60 * ${picked.rate(name, labels)}`;
}

/** One series for each process, with the label `process`: its pod, or else its address. */
export function perProcess(expression: string): string {
  const named = `label_replace(${by('sum', expression, ...PROCESS)}, "process", "$1", "instance", "(.+)")`;
  return `label_replace(${named}, "process", "$1", "pod", "(.+)")`;
}

export interface Look {
  description: string;
  unit?: string;
}

export interface GraphLook extends Look {
  stacked?: boolean;
  /** For what has a value only now and then, and so makes no line. */
  points?: boolean;
}

export function graph(title: string, look: GraphLook, ...series: Series[]): Panel {
  const { description, unit = 'short', stacked = false, points = false } = look;
  const legend = new common.VizLegendOptionsBuilder()
    .showLegend(true)
    .displayMode(common.LegendDisplayMode.List)
    .placement(common.LegendPlacement.Bottom);
  const tooltip = new common.VizTooltipOptionsBuilder()
    .mode(common.TooltipDisplayMode.Multi)
    .sort(common.SortOrder.Descending);
  return new TimeseriesBuilder()
    .title(title)
    .description(description)
    .datasource(DATASOURCE)
    .height(8)
    .unit(unit)
    .axisSoftMin(0)
    .fillOpacity(stacked ? 40 : 0)
    .stacking(new common.StackingConfigBuilder().mode(stacked ? common.StackingMode.Normal : common.StackingMode.None))
    .showPoints(points ? common.VisibilityMode.Always : common.VisibilityMode.Never)
    .legend(legend)
    .tooltip(tooltip)
    .targets(series.map((it, position) => target(it, position).range()));
}

/** The colour of the lowest values, and then each colour with the value from which it holds. */
export type Colours = [lowest: string, ...steps: [from: number, colour: string][]];

export function stat(title: string, look: Look & { colours?: Colours }, expression: string): Panel {
  const { description, unit = 'short', colours: [lowest, ...higher] = ['text'] } = look;
  const steps = [{ value: null, color: lowest }, ...higher.map(([value, color]) => ({ value, color }))];
  return new StatBuilder()
    .title(title)
    .description(description)
    .datasource(DATASOURCE)
    .height(4)
    .unit(unit)
    .graphMode(common.BigValueGraphMode.None)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['lastNotNull']))
    .thresholds(new grafana.ThresholdsConfigBuilder().mode(grafana.ThresholdsMode.Absolute).steps(steps))
    .withTarget(target(['', expression], 0).instant());
}

function target([legend, expression]: Series, position: number): DataqueryBuilder {
  return new DataqueryBuilder()
    .refId(String.fromCharCode('A'.charCodeAt(0) + position))
    .datasource(DATASOURCE)
    .expr(expression)
    .legendFormat(`{{lhstar_cluster}} ${legend}`.trim());
}

export function dashboard(name: string, title: string, rows: Row[]): grafana.Dashboard {
  const others = new grafana.DashboardLinkBuilder('lhstar')
    .type(grafana.DashboardLinkType.Dashboards)
    .tags([TAG])
    .includeVars(true)
    .keepTime(true);
  const builder = new grafana.DashboardBuilder(`lhstar / ${title}`)
    .uid(`lhstar-${name}`)
    .tags([TAG])
    .time({ from: 'now-1h', to: 'now' })
    .refresh('30s')
    .tooltip(grafana.DashboardCursorSync.Crosshair)
    .link(others)
    .withVariable(new grafana.DatasourceVariableBuilder('datasource').label('Data source').type('prometheus'))
    .withVariable(choice('namespace', 'Namespace', 'lhstar_process_info'))
    .withVariable(choice('lhstar_cluster', 'Cluster', `lhstar_process_info{${IN_NAMESPACE}}`))
    .withVariable(choice('table', 'Table', picked.metric('table_parity')).multi(true));
  let id = 0;
  for (const [rowTitle, ...lines] of rows) {
    builder.withRow(new grafana.RowBuilder(rowTitle).id(++id));
    for (const line of lines) {
      for (const [position, panel] of line.entries()) {
        const edge = (at: number): number => Math.round((GRID_WIDTH * at) / line.length);
        builder.withPanel(panel.id(++id).span(edge(position + 1) - edge(position)));
      }
    }
  }
  const built = builder.build();
  // The SDK would tuck the links away in a menu.
  for (const link of built.links ?? []) delete link.placement;
  return built;
}

/** "All" is `.*`, which also matches series that lack the label. */
function choice(label: string, title: string, selector: string): grafana.QueryVariableBuilder {
  return new grafana.QueryVariableBuilder(label)
    .label(title)
    .datasource(DATASOURCE)
    .query(`label_values(${selector}, ${label})`)
    .refresh(grafana.VariableRefresh.OnTimeRangeChanged)
    .sort(grafana.VariableSort.AlphabeticalAsc)
    .includeAll(true)
    .allValue('.*')
    .current({ text: 'All', value: '$__all' });
}
