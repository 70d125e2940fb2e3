import { init } from 'echarts';

const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7'];

export interface Bars {
  title: string;
  unit: string;
  groups: string[];
  /** For each name, a bar in each group. */
  series: Record<string, (number | undefined)[]>;
}

/** As SVG. The bars of a group come in the order of the legend, and each has its figure. */
export function drawBars({ title, unit, groups, series }: Bars): string {
  const chart = init(null, null, { renderer: 'svg', ssr: true, width: 860, height: 340 });
  const formatter = ({ value }: { value: number }): string => `${Number(value.toPrecision(value < 100 ? 2 : 3))}`;
  chart.setOption({
    animation: false,
    backgroundColor: '#ffffff',
    color: COLOURS,
    title: { text: title, left: 'center', top: 6, textStyle: { fontSize: 14 } },
    legend: { bottom: 2, itemGap: 28 },
    grid: { left: 64, right: 16, top: 44, bottom: 72 },
    xAxis: { type: 'category', data: groups, axisLabel: { interval: 0 } },
    yAxis: { name: unit, nameLocation: 'middle', nameGap: 42 },
    series: Object.entries(series).map(([name, data]) => {
      return { type: 'bar', name, data, label: { show: true, position: 'top', fontSize: 9, formatter } };
    }),
  });
  const svg = chart.renderToSVGString();
  chart.dispose();
  return `${svg}\n`;
}
